package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// Why a chunk cannot be loaded.
var (
	ErrUnknownTag = errors.New("it has an entry of a kind that this release does not know")
	errCutShort   = errors.New("an entry is cut short, or has the wrong length")
)

// carrierMark starts the key of a carrier, which is an untagged entry whose key holds a tagged one. The release
// with format version 2 wrote those during an upgrade. No name starts with the mark, since it is not UTF-8.
const carrierMark = "\xfe"

// Load adds a chunk's series. Chunks come oldest first, and a later entry replaces an earlier one.
func (f *Fleet) Load(chunk []byte, format Format) error {
	if format == Untagged {
		return f.loadUntagged(&binio.Codec{Buf: chunk, Reading: true, Version: uint8(format)})
	}
	return f.loadTagged(chunk, format)
}

// Loaded ends loading, and sets the clock to that of the last snapshot.
func (f *Fleet) Loaded(clock Clock) error {
	if f.pieces != nil {
		return errCutShort
	}
	f.setClock(clock)
	// These had been dropped, which a later chunk cannot say.
	f.table.remove(func(s *row) bool { return s.watched.SeenAt < clock.Cutoff })
	for _, s := range f.table.rows {
		if s.Filter == nil {
			return errors.New("a series' state does not fit its rule")
		}
		s.watched.Profile = f.profileFor(s)
		f.watcher.Resume(&s.watched)
	}
	f.table.room.recount(f.table.rows)
	return nil
}

func (f *Fleet) loadUntagged(c *binio.Codec) error {
	for len(c.Buf) > 0 {
		s := f.emptyRow(c.Text())
		s.Filter = kalman.ReadUntagged(c, s.Rule.Model)
		s.transferTrackAndVitals(c)
		if c.Short {
			return errCutShort
		}
		if carried, isCarrier := strings.CutPrefix(string(s.key()), carrierMark); isCarrier {
			if err := f.loadTagged([]byte(carried), Tagged); err != nil {
				return err
			}
		} else if !f.table.has(s) {
			f.table.add(s)
		}
	}
	return nil
}

func (f *Fleet) loadTagged(list []byte, format Format) error {
	c := &binio.Codec{Reading: true, Version: uint8(format)}
	for len(list) > 0 {
		tag, body, rest, isWhole := cutEntry(list)
		if len(list) >= entryHeaderBytes && tag < countsTag && !kalman.IsKnownTag(tag) {
			return fmt.Errorf("%w (tag %d)", ErrUnknownTag, tag)
		}
		if !isWhole {
			return errCutShort
		}
		c.Buf = body
		if err := f.loadEntry(tag, c); err != nil {
			return err
		}
		list = rest
	}
	return nil
}

func (f *Fleet) loadEntry(tag byte, c *binio.Codec) error {
	switch tag {
	case endingsTag:
		return f.watcher.LoadEndings(c)
	case nodeTag:
		return f.births.LoadNode(c.Buf)
	case countsTag:
		return f.births.LoadCounts(c.Buf)
	case pieceTag:
		f.pieces = append(f.pieces, c.Buf...)
		return nil
	case lastPieceTag:
		whole := append(f.pieces, c.Buf...)
		f.pieces = nil
		return f.loadTagged(whole, Format(c.Version))
	}
	return f.loadSeries(tag, c)
}

// loadSeries gives a series no filter if it was stored under another
// model, before a change of rules. A later entry then replaces it.
func (f *Fleet) loadSeries(tag byte, c *binio.Codec) error {
	s := f.emptyRow(c.Text())
	if tag == kalman.HeldTag {
		s.Rule = cmp.Or(f.settings.Rules.Derived(s.key().Names()), s.Rule)
	}
	if tag == s.Rule.Model.Tag() {
		s.Filter = s.Rule.Model.New()
		s.transferTagged(c)
	}
	if c.Short || s.Filter != nil && len(c.Buf) > 0 {
		return errCutShort
	}
	if !f.table.has(s) {
		f.table.add(s)
	}
	return nil
}

// emptyRow returns a row with only its key and its rule. It is in the table if an earlier entry had that key.
func (f *Fleet) emptyRow(key []byte) *row {
	s := f.table.index.find(key, f.table.rows)
	if s == nil {
		s = new(row)
		s.watched.Key = record.Key(key)
	} else {
		// Using its memory again spares a large load much garbage.
		kept := s.key()
		*s = row{slot: s.slot}
		s.watched.Key = kept
	}
	s.Rule = f.settings.Rules.Rule(s.key().Names())
	return s
}

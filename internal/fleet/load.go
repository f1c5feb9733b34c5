package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// Up to half of a checkpoint's entries have been replaced by later ones. So a fleet loads the newest first,
// and does not decode the entry of a series that it has already.

// Why a chunk cannot be loaded.
var (
	ErrUnknownTag = errors.New("it has an entry of a kind that this release does not know")
	errCutShort   = errors.New("an entry is cut short, or has the wrong length")
	errMisfit     = errors.New("a series' state does not fit its rule")
)

// carrierMark starts the key of a carrier, which is an untagged entry whose key holds a tagged one. The release
// with format version 2 wrote those during an upgrade. No name starts with the mark, since it is not UTF-8.
const carrierMark = "\xfe"

// storedEntry is an entry that has been cut out of its chunk.
type storedEntry struct {
	tag    byte
	format Format
	body   []byte
	row    *row // An untagged entry has no length, so it is decoded as it is found.
}

// loading is what a fleet needs only until it is loaded.
type loading struct {
	entries []storedEntry // of one chunk
	// pieces is the end of an entry that may begin in an older chunk. It has the last piece first.
	pieces []storedEntry
	// changes is the entries that are no series, newest first. Each builds on those before it, so they wait for the end.
	changes []storedEntry
	codec   binio.Codec
}

// Load adds a chunk's series. Chunks come newest first, and the caller must not change them afterwards.
func (f *Fleet) Load(chunk []byte, format Format) (err error) {
	l := &f.loading
	if format == Untagged {
		l.entries, err = f.appendUntagged(l.entries[:0], chunk)
	} else {
		l.entries, err = appendTagged(l.entries[:0], chunk, format)
	}
	if err != nil {
		return err
	}
	for _, e := range slices.Backward(l.entries) {
		if err := f.loadPieceOrEntry(e); err != nil {
			return err
		}
	}
	return nil
}

// Reserve makes room for so many series, which spares a load the growing of its tables.
func (f *Fleet) Reserve(series int) { f.table.reserve(series) }

// Loaded ends loading, and sets the clock to that of the last snapshot.
func (f *Fleet) Loaded(clock Clock) error {
	if err := f.loadPieces(); err != nil {
		return err
	}
	for _, e := range slices.Backward(f.loading.changes) {
		if err := f.loadChange(e); err != nil {
			return err
		}
	}
	f.loading = loading{}
	f.setClock(clock)
	// These had been dropped, which a later chunk cannot say.
	f.table.remove(func(s *row) bool { return s.watched.SeenAt < clock.Cutoff })
	for _, s := range f.table.rows {
		if s.Filter == nil {
			return errMisfit
		}
		s.watched.Profile = f.profileFor(s)
		f.watcher.Resume(&s.watched)
	}
	f.table.room.recount(f.table.rows)
	return nil
}

func (f *Fleet) appendUntagged(entries []storedEntry, chunk []byte) (_ []storedEntry, err error) {
	c := &binio.Codec{Buf: chunk, Reading: true, Version: uint8(Untagged)}
	for len(c.Buf) > 0 && err == nil {
		s := f.emptyRow(c.Text())
		s.Filter = kalman.ReadUntagged(c, s.Rule.Model)
		s.transferTrackAndVitals(c)
		if c.Short {
			return nil, errCutShort
		}
		if carried, isCarrier := strings.CutPrefix(string(s.key()), carrierMark); isCarrier {
			entries, err = appendTagged(entries, []byte(carried), Tagged)
		} else {
			entries = append(entries, storedEntry{row: s})
		}
	}
	return entries, err
}

func appendTagged(entries []storedEntry, list []byte, format Format) ([]storedEntry, error) {
	for len(list) > 0 {
		tag, body, rest, isWhole := cutEntry(list)
		if len(list) >= entryHeaderBytes && tag < countsTag && !kalman.IsKnownTag(tag) {
			return nil, fmt.Errorf("%w (tag %d)", ErrUnknownTag, tag)
		}
		if !isWhole {
			return nil, errCutShort
		}
		entries = append(entries, storedEntry{tag: tag, format: format, body: body})
		list = rest
	}
	return entries, nil
}

// loadPieceOrEntry takes the entry before all that it has had. Only that shows whether the pieces so far are complete.
func (f *Fleet) loadPieceOrEntry(e storedEntry) error {
	l := &f.loading
	if e.tag == pieceTag {
		if len(l.pieces) == 0 {
			return errCutShort
		}
		l.pieces = append(l.pieces, e)
		return nil
	}
	if err := f.loadPieces(); err != nil {
		return err
	}
	if e.tag == lastPieceTag {
		l.pieces = append(l.pieces, e)
		return nil
	}
	return f.loadEntry(e)
}

func (f *Fleet) loadPieces() error {
	l := &f.loading
	if len(l.pieces) == 0 {
		return nil
	}
	var whole []byte
	for _, piece := range slices.Backward(l.pieces) {
		whole = append(whole, piece.body...)
	}
	entries, err := appendTagged(nil, whole, l.pieces[0].format)
	l.pieces = l.pieces[:0]
	for _, e := range slices.Backward(entries) {
		err = cmp.Or(err, f.loadEntry(e))
	}
	return err
}

func (f *Fleet) loadEntry(e storedEntry) error {
	switch {
	case e.row != nil:
		if f.table.index.find([]byte(e.row.key()), f.table.rows) == nil {
			f.table.add(e.row)
		}
		return nil
	case e.tag >= countsTag:
		e.body = slices.Clone(e.body) // It must not keep its whole chunk in memory.
		f.loading.changes = append(f.loading.changes, e)
		return nil
	}
	return f.loadSeries(e)
}

func (f *Fleet) loadChange(e storedEntry) error {
	switch e.tag {
	case endingsTag:
		return f.watcher.LoadEndings(f.loading.reader(e))
	case nodeTag:
		return f.births.LoadNode(f.loading.reader(e))
	case countsTag:
		return f.births.LoadCounts(e.body)
	}
	return errCutShort // It is a piece within a piece.
}

func (l *loading) reader(e storedEntry) *binio.Codec {
	c := &l.codec
	c.Buf, c.Reading, c.Short, c.Version = e.body, true, false, uint8(e.format)
	return c
}

// loadSeries gives a series no filter if it was stored under another model. Unless it has been dropped, that is damage.
func (f *Fleet) loadSeries(e storedEntry) error {
	c := f.loading.reader(e)
	key := c.Text()
	if f.table.index.find(key, f.table.rows) != nil {
		return nil
	}
	s := f.emptyRow(key)
	if e.tag == kalman.HeldTag {
		s.Rule = cmp.Or(f.settings.Rules.Derived(s.key().Names()), s.Rule)
	}
	var sent record.Sent
	transferSent(c, &sent)
	s.Rule = f.scaled(s.Rule, s.key(), sent)
	if e.tag == s.Rule.Model.Tag() {
		s.Filter = s.Rule.Model.New()
		s.transferTagged(c)
	}
	if c.Short || s.Filter != nil && len(c.Buf) > 0 {
		return errCutShort
	}
	f.table.add(s)
	return nil
}

// emptyRow returns a row with only its key and its rule.
func (f *Fleet) emptyRow(key []byte) *row {
	s := new(row)
	s.watched.Key = record.Key(key)
	s.Rule = f.settings.Rules.Rule(s.key().Names())
	return s
}

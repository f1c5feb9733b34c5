package fleet

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman"
)

// Format is the layout of a checkpoint's chunks, each of which is a row of entries.
type Format uint8

const (
	// Untagged is version 1, which is only read. An entry is a series:
	// its key, its filter, and then its clocks and vitals.
	Untagged Format = 1
	// Tagged is version 2. An entry starts with a byte for its tag, and four for the length of
	// the rest. The tag of a series is its model's, and the rest is as in version 1, then its watch, and
	// then any extras.
	Tagged Format = 2
)

const entryHeaderBytes = 5

// Why a chunk cannot be loaded.
var (
	ErrUnknownTag = errors.New("it has an entry of a kind that this release does not know")
	errCutShort   = errors.New("an entry is cut short, or has the wrong length")
)

func (s *row) appendTagged(c *binio.Codec) {
	start := len(c.Buf)
	c.Buf = append(c.Buf, s.Rule.Model.Tag(), 0, 0, 0, 0)
	c.String(&s.key)
	s.Filter.Transfer(c)
	s.transferClocksAndVitals(c)
	s.transferWatch(c)
	if s.extras != nil || s.HasRare() {
		s.transferExtras(c)
	}
	binary.LittleEndian.PutUint32(c.Buf[start+1:], uint32(len(c.Buf)-start-entryHeaderBytes))
}

// carrierMark starts the key of a carrier, which is an untagged entry whose key holds a tagged one. The release
// with format version 2 wrote those during an upgrade. No name starts with the mark, since it is not UTF-8.
const carrierMark = "\xfe"

// A group's state, a long list of alerts, the endings or a node's births may be larger than a chunk. So such a
// tagged entry is cut into pieces, each of which is an entry with one of the last two tags.
const (
	countsTag    = 251
	nodeTag      = 252
	endingsTag   = 253
	pieceTag     = 254
	lastPieceTag = 255
	pieceBytes   = 1024
)

func appendPiece(c *binio.Codec, piece []byte, isLast bool) {
	var tag byte = pieceTag
	if isLast {
		tag = lastPieceTag
	}
	appendEntry(c, tag, piece)
}

func appendEntry(c *binio.Codec, tag byte, body []byte) {
	c.Buf = append(c.Buf, tag)
	c.Buf = binary.LittleEndian.AppendUint32(c.Buf, uint32(len(body)))
	c.Buf = append(c.Buf, body...)
}

// appendEndings writes one entry with all the endings, which replaces any earlier one.
func (f *Fleet) appendEndings(c *binio.Codec) {
	start := len(c.Buf)
	c.Buf = append(c.Buf, endingsTag, 0, 0, 0, 0)
	for key, kinds := range f.endings {
		for _, kind := range kinds {
			c.String(&key)
			c.String(&kind)
		}
	}
	binary.LittleEndian.PutUint32(c.Buf[start+1:], uint32(len(c.Buf)-start-entryHeaderBytes))
}

func (f *Fleet) readEndings(c *binio.Codec) error {
	clear(f.endings)
	for len(c.Buf) > 0 {
		var key, kind string
		c.String(&key)
		c.String(&kind)
		f.endings[key] = append(f.endings[key], kind)
	}
	if c.Short {
		return errCutShort
	}
	return nil
}

// readPiece returns the series that a piece completes, or nil.
func (f *Fleet) readPiece(piece []byte, isLast bool) (*row, error) {
	f.pieces = append(f.pieces, piece...)
	if !isLast {
		return nil, nil
	}
	whole := f.pieces
	f.pieces = nil
	return f.readTagged(&binio.Codec{Buf: whole, Reading: true})
}

func (s *row) transferClocksAndVitals(c *binio.Codec) {
	// The first release counted late readings in these two. They are written as 0, and not used.
	var lateTS int64
	var lateCount uint8
	c.Int64(&s.AppliedTS, &s.LastTS, &lateTS, &s.seen, &s.resetAt)
	c.Float64(&s.LastValue)
	c.Float32(&s.outlierShare, &s.usualRun, &s.pace)
	c.Uint16(&s.repeats)
	c.Uint8(&lateCount, &s.filled)
	c.Bool(&s.clockOff)
	for i := range min(int(s.filled), len(s.recent)) {
		c.Float32(&s.recent[i])
	}
}

// transferExtras transfers the state of a derived series' group, or else what other series remember.
func (s *row) transferExtras(c *binio.Codec) {
	e := s.more()
	e.transferAlerts(c)
	if s.Rule.Group == nil {
		e.devices.Transfer(c)
		s.TransferRare(c)
		return
	}
	// A group's other series have extras only for their alerts, and their entries end here.
	if c.Reading && len(c.Buf) > 0 {
		sensor, _ := s.names()
		e.group = newGroupState(s.Rule.Group, sensor)
	}
	if e.group != nil {
		e.group.transfer(c)
	}
}

// Load adds a chunk's series. Chunks come oldest first, and a later entry replaces an earlier one.
func (f *Fleet) Load(chunk []byte, format Format) error {
	read := f.readTagged
	if format == Untagged {
		read = f.readUntagged
	}
	c := &binio.Codec{Buf: chunk, Reading: true}
	for len(c.Buf) > 0 {
		s, err := read(c)
		if err != nil {
			return err
		}
		if s != nil && !f.hasEnlisted(s) {
			f.enlist(s)
		}
	}
	return nil
}

// readKey begins a series. It gets no filter if it was stored under another
// model, before a change of rules. A later entry then replaces it.
func (f *Fleet) readKey(c *binio.Codec) *row {
	key := c.Text()
	s := f.index.find(key, f.all)
	if s == nil {
		s = &row{key: string(key)}
	} else {
		*s = row{key: s.key, slot: s.slot} // Using its memory again spares a large load much garbage.
	}
	s.Rule = f.settings.Rules.Rule(s.names())
	return s
}

func (f *Fleet) hasEnlisted(s *row) bool { return int(s.slot) < len(f.all) && f.all[s.slot] == s }

func (f *Fleet) readUntagged(c *binio.Codec) (*row, error) {
	s := f.readKey(c)
	s.Filter = kalman.ReadUntagged(c, s.Rule.Model)
	s.transferClocksAndVitals(c)
	if c.Short {
		return nil, errCutShort
	}
	if tagged, isCarrier := strings.CutPrefix(s.key, carrierMark); isCarrier {
		return f.readTagged(&binio.Codec{Buf: []byte(tagged), Reading: true})
	}
	return s, nil
}

func (f *Fleet) readTagged(c *binio.Codec) (*row, error) {
	if len(c.Buf) < entryHeaderBytes {
		return nil, errCutShort
	}
	tag := c.Buf[0]
	length := int64(binary.LittleEndian.Uint32(c.Buf[1:]))
	if tag < countsTag && !kalman.IsKnownTag(tag) {
		return nil, fmt.Errorf("%w (tag %d)", ErrUnknownTag, tag)
	}
	rest := c.Buf[entryHeaderBytes:]
	if length > int64(len(rest)) {
		return nil, errCutShort
	}
	if tag == endingsTag {
		c.Buf = rest[length:]
		return nil, f.readEndings(&binio.Codec{Buf: rest[:length], Reading: true})
	}
	if tag == nodeTag {
		c.Buf = rest[length:]
		return nil, f.births.LoadNode(rest[:length])
	}
	if tag == countsTag {
		c.Buf = rest[length:]
		return nil, f.births.LoadCounts(rest[:length])
	}
	if tag >= pieceTag {
		c.Buf = rest[length:]
		return f.readPiece(rest[:length], tag == lastPieceTag)
	}
	c.Buf = rest[:length]
	s := f.readKey(c)
	if tag == kalman.HeldTag {
		s.Rule = cmp.Or(f.settings.Rules.Derived(s.names()), s.Rule)
	}
	if tag == s.Rule.Model.Tag() {
		s.Filter = s.Rule.Model.New()
		s.Filter.Transfer(c)
		s.transferClocksAndVitals(c)
		s.transferWatch(c)
		if len(c.Buf) > 0 {
			s.transferExtras(c)
		}
	}
	if c.Short || s.Filter != nil && len(c.Buf) > 0 {
		return nil, errCutShort
	}
	c.Buf = rest[length:]
	return s, nil
}

// Loaded ends loading, and sets the clock to that of the last snapshot.
func (f *Fleet) Loaded(clock Clock) error {
	if f.pieces != nil {
		return errCutShort
	}
	f.clock = clock
	// These had been dropped, which a later chunk cannot say.
	f.remove(func(s *row) bool { return s.seen < clock.Cutoff })
	for _, s := range f.all {
		if s.Filter == nil {
			return errors.New("a series' state does not fit its rule")
		}
		s.profile = f.profiles.numberFor(s, f.settings.Rules)
		for _, kind := range s.firingKinds() {
			f.countFiring(kind, 1)
		}
	}
	f.room.recount(f.all)
	return nil
}

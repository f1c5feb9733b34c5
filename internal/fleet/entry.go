package fleet

import (
	"encoding/binary"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/derive"
	"fleetfilter/internal/record"
)

// This file is the layout of a checkpoint's chunks, each of which is a list of entries.

// Format is the version of that layout.
type Format uint8

const (
	// Untagged is version 1, which is only read. An entry is a series: its key, its filter, and its track and vitals.
	Untagged Format = 1
	// Tagged is version 2. An entry starts with a byte for its tag, and four for the length of the rest.
	// The tag of a series is its model's. The rest is as in version 1, then its habits, and then anything rare.
	Tagged Format = 2
	// Newest is version 3. It is version 2 with further fields, each of which is transferred through binio.Codec.Since.
	Newest Format = 3
)

const entryHeaderBytes = 5

// The tags of the entries that are no series. A group's state, a long list of alerts, the endings or a node's births
// may be larger than a chunk. So such an entry is cut into pieces, each of which is an entry with one of the last two.
const (
	countsTag    = 251
	nodeTag      = 252
	endingsTag   = 253
	pieceTag     = 254
	lastPieceTag = 255
)

const pieceBytes = 1024

func appendEntry(c *binio.Codec, tag byte, body []byte) {
	c.Buf = append(c.Buf, tag)
	c.Buf = binary.LittleEndian.AppendUint32(c.Buf, uint32(len(body)))
	c.Buf = append(c.Buf, body...)
}

// cutEntry splits the first tagged entry from a list. It reports false if that is cut short.
func cutEntry(list []byte) (tag byte, body, rest []byte, isWhole bool) {
	if len(list) < entryHeaderBytes {
		return 0, nil, nil, false
	}
	length := int64(binary.LittleEndian.Uint32(list[1:]))
	rest = list[entryHeaderBytes:]
	if length > int64(len(rest)) {
		return list[0], nil, nil, false
	}
	return list[0], rest[:length], rest[length:], true
}

func (s *row) appendEntry(c *binio.Codec) {
	start := len(c.Buf)
	appendEntry(c, s.Rule.Model.Tag(), nil)
	c.String((*string)(&s.watched.Key))
	sent := s.Rule.Sent
	transferSent(c, &sent)
	s.transferTagged(c)
	binary.LittleEndian.PutUint32(c.Buf[start+1:], uint32(len(c.Buf)-start-entryHeaderBytes))
}

// transferSent comes directly after the key, since the series' rule depends on it.
func transferSent(c *binio.Codec, sent *record.Sent) {
	c = c.Since(3)
	hasAny := *sent != record.Sent{}
	c.Bool(&hasAny)
	if hasAny {
		c.String(&sent.Unit)
		c.Bool(&sent.IsSwitch)
	}
}

// keepOnlyWhatIsStored must come after each change of a row while the fleet writes an earlier format. It clears what
// that lacks, so that a fleet which is loaded goes on exactly as this one does.
func (f *Fleet) keepOnlyWhatIsStored(s *row) {
	if f.settings.IsUpgrading {
		f.scratch.Version = uint8(Tagged)
		f.scratch.Buf = f.scratch.Buf[:0]
		s.transferTagged(&f.scratch)
	}
}

// transferTagged transfers all that follows that. When it reads, c must end where the entry does.
func (s *row) transferTagged(c *binio.Codec) {
	s.Filter.Transfer(c)
	s.transferTrackAndVitals(c)
	s.watched.TransferHabits(c)
	s.latest.transfer(c)
	hasRare := s.rare != nil || s.HasRare() || s.watched.HasAlerts()
	if c.Reading {
		hasRare = len(c.Buf) > 0
	}
	if !hasRare {
		return
	}
	s.watched.TransferAlerts(c)
	if s.Rule.Group == nil {
		s.transferDevices(c)
		s.TransferRare(c)
	} else {
		s.transferGroup(c)
	}
}

func (s *row) transferTrackAndVitals(c *binio.Codec) {
	var lateTS int64 // Only version 1 used it.
	c.Int64(&s.AppliedTS, &s.LastTS, &lateTS)
	s.watched.TransferTimes(c)
	c.Float64(&s.LastValue)
	s.watched.TransferVitals(c)
}

func (s *row) transferDevices(c *binio.Codec) {
	if s.rare != nil {
		s.rare.devices.Transfer(c)
		return
	}
	var none rare
	none.devices.Transfer(c)
	if !none.devices.IsEmpty() {
		s.needRare().devices = none.devices
	}
}

// transferGroup does nothing for a series that holds no group's state, whose entry ends with its alerts.
func (s *row) transferGroup(c *binio.Codec) {
	if c.Reading && len(c.Buf) > 0 {
		sensor, _ := s.key().Names()
		s.needRare().group = derive.NewState(s.Rule.Group, sensor)
	}
	if state := s.groupState(); state != nil {
		state.Transfer(c)
		s.watched.TransferMembers(c)
		state.TransferLate(c)
	}
}

package filter

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/series"
)

// A saved filter is its version, its model's tag, its rule, its state, and a CRC-32 of all that.
// The version is that of the checkpoints' format, whose layout the state has.
const (
	firstVersion  = 3
	newestVersion = 3
	checksumBytes = 4
)

var (
	errDamaged = errors.New("the saved filter is damaged")
	errNewer   = errors.New("the filter was saved by a later release")
)

// Save returns the filter with its rule, as bytes that this release and every later one can restore.
func (f *Filter) Save() []byte {
	c := &binio.Codec{Buf: []byte{newestVersion, f.series.Rule.Model.Tag()}}
	c.String(&f.rule)
	transfer(c, &f.series)
	return binary.LittleEndian.AppendUint32(c.Buf, crc32.ChecksumIEEE(c.Buf))
}

// Restore returns a filter that goes on exactly as the saved one would have.
func Restore(saved []byte) (*Filter, error) {
	end := len(saved) - checksumBytes
	if end < 0 || binary.LittleEndian.Uint32(saved[end:]) != crc32.ChecksumIEEE(saved[:end]) {
		return nil, errDamaged
	}
	c := &binio.Codec{Buf: saved[:end], Reading: true}
	var tag uint8
	c.Uint8(&c.Version, &tag)
	if c.Version > newestVersion {
		return nil, errNewer
	}
	f, err := New(string(c.Text()))
	if err != nil || c.Version < firstVersion || tag != f.series.Rule.Model.Tag() {
		return nil, errDamaged
	}
	transfer(c, &f.series)
	if c.Short || len(c.Buf) > 0 {
		return nil, errDamaged
	}
	return f, nil
}

func transfer(c *binio.Codec, s *series.Series) {
	s.Filter.Transfer(c)
	c.Int64(&s.AppliedTS, &s.LastTS)
	c.Float64(&s.LastValue)
	s.TransferRare(c)
}

// Package binio writes and reads little-endian fields through the same calls, so
// that a stored layout is spelled out once and its two directions cannot differ.
package binio

import (
	"encoding/binary"
	"math"
)

// Codec appends fields to Buf or, if Reading, takes them from its front.
type Codec struct {
	Buf     []byte
	Reading bool
	Short   bool // a read went past the end, and gave zeros
	// Version is that of the layout. Zero is the newest.
	Version uint8

	absent *Codec
}

// Since returns the codec for fields that a version of the layout has added. In an earlier layout they are absent, and
// become zero. That happens on writing too, so that what was written goes on exactly as what is read from its bytes.
func (c *Codec) Since(version uint8) *Codec {
	if c.Version == 0 || c.Version >= version {
		return c
	}
	if c.absent == nil {
		c.absent = &Codec{Reading: true}
	}
	return c.absent
}

// word transfers the low size bytes of v.
func (c *Codec) word(v uint64, size int) uint64 {
	if !c.Reading {
		c.Buf = binary.LittleEndian.AppendUint64(c.Buf, v)
		c.Buf = c.Buf[:len(c.Buf)-8+size]
		return v
	}
	if len(c.Buf) >= 8 {
		v = binary.LittleEndian.Uint64(c.Buf)
		c.Buf = c.Buf[size:]
		return v & (math.MaxUint64 >> (64 - 8*size))
	}
	var b [8]byte
	copy(b[:], c.take(size))
	return binary.LittleEndian.Uint64(b[:])
}

func (c *Codec) take(n int) []byte {
	if n > len(c.Buf) {
		c.Short = true
		c.Buf = nil
		return nil
	}
	b := c.Buf[:n]
	c.Buf = c.Buf[n:]
	return b
}

// The methods for integers share no generic helper, because a call of one moves their arguments to the heap.

// Int8 transfers one byte per field.
func (c *Codec) Int8(fields ...*int8) {
	for _, p := range fields {
		*p = int8(c.word(uint64(*p), 1))
	}
}

// Uint8 transfers one byte per field.
func (c *Codec) Uint8(fields ...*uint8) {
	for _, p := range fields {
		*p = uint8(c.word(uint64(*p), 1))
	}
}

// Uint16 transfers two bytes per field.
func (c *Codec) Uint16(fields ...*uint16) {
	for _, p := range fields {
		*p = uint16(c.word(uint64(*p), 2))
	}
}

// Uint32 transfers four bytes per field.
func (c *Codec) Uint32(fields ...*uint32) {
	for _, p := range fields {
		*p = uint32(c.word(uint64(*p), 4))
	}
}

// Int64 transfers eight bytes per field.
func (c *Codec) Int64(fields ...*int64) {
	for _, p := range fields {
		*p = int64(c.word(uint64(*p), 8))
	}
}

// Uint64 transfers eight bytes per field.
func (c *Codec) Uint64(fields ...*uint64) {
	for _, p := range fields {
		*p = c.word(*p, 8)
	}
}

// Float64 transfers each field's bits.
func (c *Codec) Float64(fields ...*float64) {
	for _, p := range fields {
		*p = math.Float64frombits(c.word(math.Float64bits(*p), 8))
	}
}

// Floats transfers the bits of a list whose length both sides know.
func (c *Codec) Floats(list []float64) {
	for i := range list {
		c.Float64(&list[i])
	}
}

// Float32 transfers each field's bits. Most of a checkpoint is such fields, so it moves Buf only once for them all.
func (c *Codec) Float32(fields ...*float32) {
	const size = 4
	if !c.Reading {
		buf := c.Buf
		for _, p := range fields {
			buf = binary.LittleEndian.AppendUint32(buf, math.Float32bits(*p))
		}
		c.Buf = buf
		return
	}
	stored := c.take(size * len(fields))
	if stored == nil {
		for _, p := range fields {
			*p = 0
		}
		return
	}
	for i, p := range fields {
		*p = math.Float32frombits(binary.LittleEndian.Uint32(stored[size*i:]))
	}
}

// Floats32 transfers the bits of a list whose length both sides know.
func (c *Codec) Floats32(list []float32) {
	const size = 4
	if !c.Reading {
		buf := c.Buf
		for _, v := range list {
			buf = binary.LittleEndian.AppendUint32(buf, math.Float32bits(v))
		}
		c.Buf = buf
		return
	}
	stored := c.take(size * len(list))
	if stored == nil {
		clear(list)
		return
	}
	for i := range list {
		list[i] = math.Float32frombits(binary.LittleEndian.Uint32(stored[size*i:]))
	}
}

// Bool transfers one byte per field.
func (c *Codec) Bool(fields ...*bool) {
	for _, p := range fields {
		var v uint64
		if *p {
			v = 1
		}
		*p = c.word(v, 1) != 0
	}
}

// String transfers a four-byte length and then the text.
func (c *Codec) String(s *string) {
	if c.Reading {
		*s = string(c.Text())
		return
	}
	c.word(uint64(len(*s)), 4)
	c.Buf = append(c.Buf, *s...)
}

// Text reads what String wrote, without a copy.
func (c *Codec) Text() []byte { return c.take(int(c.word(0, 4))) }

// Strings transfers a two-byte count and then each text.
func (c *Codec) Strings(list *[]string) {
	count := uint16(len(*list))
	c.Uint16(&count)
	if c.Reading {
		*list = make([]string, min(int(count), len(c.Buf)))
	}
	for i := range *list {
		c.String(&(*list)[i])
	}
}

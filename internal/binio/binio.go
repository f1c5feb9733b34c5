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
}

// word transfers the low size bytes of v.
func (c *Codec) word(v uint64, size int) uint64 {
	if !c.Reading {
		c.Buf = binary.LittleEndian.AppendUint64(c.Buf, v)
		c.Buf = c.Buf[:len(c.Buf)-8+size]
		return v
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

func integers[T int8 | uint8 | uint16 | uint32 | int64 | uint64](c *Codec, size int, fields []*T) {
	for _, p := range fields {
		*p = T(c.word(uint64(*p), size))
	}
}

// Int8 transfers one byte per field.
func (c *Codec) Int8(fields ...*int8) { integers(c, 1, fields) }

// Uint8 transfers one byte per field.
func (c *Codec) Uint8(fields ...*uint8) { integers(c, 1, fields) }

// Uint16 transfers two bytes per field.
func (c *Codec) Uint16(fields ...*uint16) { integers(c, 2, fields) }

// Uint32 transfers four bytes per field.
func (c *Codec) Uint32(fields ...*uint32) { integers(c, 4, fields) }

// Int64 transfers eight bytes per field.
func (c *Codec) Int64(fields ...*int64) { integers(c, 8, fields) }

// Uint64 transfers eight bytes per field.
func (c *Codec) Uint64(fields ...*uint64) { integers(c, 8, fields) }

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

// Float32 transfers each field's bits.
func (c *Codec) Float32(fields ...*float32) {
	for _, p := range fields {
		*p = math.Float32frombits(uint32(c.word(uint64(math.Float32bits(*p)), 4)))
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
	n := c.word(uint64(len(*s)), 4)
	if c.Reading {
		*s = string(c.take(int(n)))
	} else {
		c.Buf = append(c.Buf, *s...)
	}
}

// Package transcode writes binary payloads as JSON, so that one set of rules names the readings of every format.
package transcode

import (
	"encoding/hex"
	"fmt"
	"math"
	"strconv"

	"fleetfilter/internal/record"
)

// Limits bound the work that one payload can cause.
type Limits struct {
	Depth  int // of objects and lists
	Values int
	Bytes  int // of the JSON
}

// writer is the JSON so far, and what it has used of the limits.
type writer struct {
	Limits
	out    []byte
	values int
}

// count is called before each value. Depth is the number of objects and lists around it.
func (w *writer) count(depth int) error {
	w.values++
	switch {
	case depth > w.Depth:
		return w.tooDeep()
	case w.values > w.Values:
		return w.tooMany()
	case len(w.out) > w.Bytes:
		return fmt.Errorf("as JSON it is larger than %d bytes", w.Bytes)
	}
	return nil
}

func (l Limits) tooDeep() error { return fmt.Errorf("it is nested deeper than %d levels", l.Depth) }

func (l Limits) tooMany() error { return fmt.Errorf("it holds more than %d values", l.Values) }

func (w *writer) text(s string) { w.out = append(w.out, s...) }

func (w *writer) quoted(s string) { w.out = record.AppendString(w.out, s) }

// separate puts a comma before any member but the first.
func (w *writer) separate() {
	if last := w.out[len(w.out)-1]; last != '{' && last != '[' {
		w.text(",")
	}
}

// bytes writes an x and then hexadecimal digits, because base64 or bare digits could pass for a number.
// Such text serves only as an identifier, so it is cut where a name would be too long anyway.
func (w *writer) bytes(b []byte) {
	w.text(`"x`)
	w.out = hex.AppendEncode(w.out, b[:min(len(b), record.MaxName/2)])
	w.text(`"`)
}

func (w *writer) float(v float64, bits int) {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		w.text("nan") // The reader of JSON takes this for a missing value.
		return
	}
	notation := byte('f') // A Unix time is recognised by its digits.
	if size := math.Abs(v); size >= 1e21 || size < 1e-6 && size > 0 {
		notation = 'e'
	}
	w.out = strconv.AppendFloat(w.out, v, notation, -1, bits)
}

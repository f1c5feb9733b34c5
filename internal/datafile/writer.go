package datafile

import (
	"io"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"fleetfilter/internal/record"
)

const (
	resultHeader = "sensor,field,ts,value,predicted,estimate,variance,gain,status\n"
	writeSize    = 64 << 10
)

// Writer prints results as CSV. The header comes with the first result.
type Writer struct {
	out     io.Writer
	buf     []byte
	err     error
	started bool

	sensor, field string
	names         []byte // the two cells above, as printed

	// Printing a float is most of the cost of a row, and many repeat: a prediction
	// is often the last estimate, and variance and gain settle.
	value, level, variance, gain printed
}

// NewWriter returns a Writer that buffers what it prints to w until Flush.
func NewWriter(w io.Writer) *Writer {
	return &Writer{out: w, buf: make([]byte, 0, writeSize+4096), names: []byte(",,")}
}

// Write prints one result. After an error, every call returns that error.
func (w *Writer) Write(r *record.Result) error {
	if !w.started {
		w.buf, w.started = append(w.buf, resultHeader...), true
	}
	if r.Sensor != w.sensor || r.Field != w.field {
		w.sensor, w.field = r.Sensor, r.Field
		w.names = appendText(appendText(w.names[:0], r.Sensor), r.Field)
	}
	b := append(record.AppendTime(append(w.buf, w.names...), r.TS), ',')
	b = w.value.append(b, r.Value)
	b = w.level.append(b, r.Predicted)
	b = w.level.append(b, r.Estimate)
	b = w.variance.append(b, r.Variance)
	b = w.gain.append(b, r.Gain)
	w.buf = append(append(b, r.Status.String()...), '\n')
	if len(w.buf) >= writeSize {
		return w.Flush()
	}
	return w.err
}

// Flush passes on what is buffered.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.buf) > 0 {
		_, w.err = w.out.Write(w.buf)
	}
	w.buf = w.buf[:0]
	return w.err
}

// printed remembers the last number of a column and its text.
type printed struct {
	bits uint64
	size int
	text [32]byte
}

// append adds v and a comma. A number that is not finite leaves the cell empty.
func (p *printed) append(b []byte, v float64) []byte {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return append(b, ',')
	}
	if bits := math.Float64bits(v); bits != p.bits || p.size == 0 {
		p.bits, p.size = bits, len(record.AppendNumber(p.text[:0], v))
	}
	return append(append(b, p.text[:p.size]...), ',')
}

// appendText adds a cell of text and a comma. Semicolons and tabs are quoted
// too, since a spreadsheet may split at them and find a formula behind.
func appendText(b []byte, text string) []byte {
	quoted := strings.ContainsAny(text, ",;\"\t\r\n")
	if quoted {
		b = append(b, '"')
	}
	if startsFormula(text) {
		b = append(b, '\'')
	}
	if !quoted {
		return append(append(b, text...), ',')
	}
	for i := range len(text) {
		if b = append(b, text[i]); text[i] == '"' {
			b = append(b, '"')
		}
	}
	return append(b, '"', ',')
}

func startsFormula(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(text, " "))
	return strings.ContainsRune("=+-@＝＋－＠", first) || unicode.IsControl(first)
}

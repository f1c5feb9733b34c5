// Package resultcsv prints results as CSV, for the command `filter` and the dashboard's download.
package resultcsv

import (
	"io"
	"math"
	"sync"

	"fleetfilter/internal/record"
)

const (
	resultHeader    = "sensor,field,ts,value,predicted,estimate,variance,gain,status\n"
	headerWithUnits = "sensor,field,ts,value,predicted,estimate,variance,gain,status,unit,raw\n"
	batchSize       = 4096
)

// Writer prints results as CSV. The header comes with the first result.
//
// Printing the numbers takes longer than reading and filtering them, so a batch
// is printed on another goroutine while the next one fills. The io.Writer is
// only used within Write and Flush.
type Writer struct {
	out           io.Writer
	err           error
	filling, sent []record.Result
	printing      sync.WaitGroup
	printer       *printer // apart from the rest, so that the two goroutines share no cache line
}

// NewWriter returns a Writer that buffers what it prints to w until Flush. With units, it appends two columns.
func NewWriter(w io.Writer, hasUnits bool) *Writer {
	return &Writer{out: w, printer: &printer{names: []byte(",,"), hasUnits: hasUnits}}
}

// Write prints one result. After an error, every call returns that error.
func (w *Writer) Write(r *record.Result) error {
	w.filling = append(w.filling, *r)
	if len(w.filling) == batchSize {
		w.finishBatch()
		w.filling, w.sent = w.sent[:0], w.filling
		w.printing.Go(func() { w.printer.print(w.sent) })
	}
	return w.err
}

// Flush passes on what is buffered.
func (w *Writer) Flush() error {
	w.finishBatch()
	w.printer.print(w.filling)
	w.filling = w.filling[:0]
	w.finishBatch()
	return w.err
}

func (w *Writer) finishBatch() {
	w.printing.Wait()
	if w.err == nil && len(w.printer.text) > 0 {
		_, w.err = w.out.Write(w.printer.text)
	}
	w.printer.text = w.printer.text[:0]
}

// printer turns results into text, and keeps what the next row is likely to repeat:
// a prediction is often the last estimate, and variance and gain settle.
type printer struct {
	text     []byte
	started  bool
	hasUnits bool

	sensor, field                string
	names                        []byte // the two cells above, as printed
	value, level, variance, gain printed
	hour                         int64
	hourText                     []byte
}

func (p *printer) print(results []record.Result) {
	b := p.text
	if !p.started && len(results) > 0 {
		header := resultHeader
		if p.hasUnits {
			header = headerWithUnits
		}
		b = append(b, header...)
		p.started = true
	}
	for i := range results {
		r := &results[i]
		if r.Sensor != p.sensor || r.Field != p.field {
			p.sensor = r.Sensor
			p.field = r.Field
			p.names = appendText(appendText(p.names[:0], r.Sensor), r.Field)
		}
		b = append(p.appendTime(append(b, p.names...), r.TS), ',')
		b = p.value.append(b, r.Value)
		b = p.level.append(b, r.Predicted)
		b = p.level.append(b, r.Estimate)
		b = p.variance.append(b, r.Variance)
		b = p.gain.append(b, r.Gain)
		b = append(b, r.Status.String()...)
		if p.hasUnits {
			b = appendText(append(b, ','), r.Unit)
		}
		if p.hasUnits && r.HasRaw {
			b = record.AppendNumber(b, r.Raw)
		}
		b = append(b, '\n')
	}
	p.text = b
}

// appendTime is record.AppendTime, which it spares for whole seconds of the last hour.
func (p *printer) appendTime(b []byte, ns int64) []byte {
	if ns < 0 || ns%1e9 != 0 {
		return record.AppendTime(b, ns)
	}
	hour := ns / 3600e9
	minute := byte(ns / 60e9 % 60)
	second := byte(ns / 1e9 % 60)
	if hour != p.hour || p.hourText == nil {
		p.hour = hour
		p.hourText = record.AppendTime(p.hourText[:0], ns)[:len("2006-01-02T15:")]
	}
	return append(append(b, p.hourText...), '0'+minute/10, '0'+minute%10, ':', '0'+second/10, '0'+second%10, 'Z')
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
		p.bits = bits
		p.size = len(record.AppendNumber(p.text[:0], v))
	}
	return append(append(b, p.text[:p.size]...), ',')
}

// appendText adds a cell of text and a comma.
func appendText(b []byte, text string) []byte { return append(record.AppendCSVText(b, text), ',') }

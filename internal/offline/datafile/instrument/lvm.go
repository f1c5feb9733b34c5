package instrument

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
)

const lvmTitle = "LabVIEW Measurement"

// StartsLVM reports whether a line is the first of a LabVIEW measurement file.
func StartsLVM(line []byte) bool { return bytes.HasPrefix(line, []byte(lvmTitle)) }

// lvmReader reads a file's header, and then segments. Each of those has a header of its own, a row of names, and rows.
type lvmReader struct {
	out        *Output
	separator  string
	details    map[string][]string  // the lines of the headers by their first cell, which stays in place
	names      []string             // nil while a header is being read
	row        int                  // in the segment
	latest     map[string]time.Time // of each channel's readings
	firstStart time.Time            // by the header of the first segment; zero if that has no date
	shift      time.Duration        // of the present segment, if its times start again
	isSpecial  bool                 // The line is in a block that only LabVIEW reads.
}

// LVM reads a LabVIEW measurement file. A channel's times are in the X_Value column before it, or else in the header.
func LVM(src *source.Source, out *Output) error {
	in, err := src.Lines(0)
	if err != nil {
		return err
	}
	r := lvmReader{out: out, separator: "\t", details: map[string][]string{}, latest: map[string]time.Time{}}
	for out.err == nil && in.Next() {
		if err := r.take(in.Number, string(in.Text)); err != nil {
			return fmt.Errorf("line %d: %w", in.Number, err)
		}
	}
	return cmp.Or(out.err, in.Err)
}

func (r *lvmReader) take(line int, text string) error {
	if strings.HasPrefix(text, lvmTitle+",") || strings.HasPrefix(text, "Separator,") {
		r.separator = ","
	}
	cells := strings.SplitN(text, r.separator, naming.MaxColumns+1)
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	switch first := cells[0]; {
	case len(cells) > naming.MaxColumns:
		return fmt.Errorf("a row has more than %d columns", naming.MaxColumns)
	case first == "***Start_Special***" || first == "***End_Special***":
		r.isSpecial = first == "***Start_Special***"
	case r.isSpecial || strings.Trim(text, " \t,") == "":
	case first == "X_Value":
		return r.startSegment(cells)
	case r.names == nil || lvmHeaderStarts[first]:
		r.names = nil
		r.details[first] = cells
	default:
		return r.sendRow(line, cells)
	}
	return nil
}

// lvmHeaderStarts are the first cells with which a later segment, or an appended file, may start.
var lvmHeaderStarts = map[string]bool{"Channels": true, "Notes": true, "Test_Name": true, lvmTitle: true}

func (r *lvmReader) startSegment(cells []string) error {
	for _, dimension := range r.details["X_Dimension"] {
		if dimension != "" && dimension != "X_Dimension" && dimension != "Time" {
			return fmt.Errorf("the values are along %s, and not along time", report.Quote(dimension))
		}
	}
	for i, name := range cells {
		cells[i] = string(r.out.Respell([]byte(name)))
	}
	r.names = naming.Distinct(cells)
	for i, name := range cells {
		if name == "X_Value" || name == "Comment" || name == "" {
			r.names[i] = name
		}
	}
	r.row = 0
	r.shift = 0
	if len(r.latest) == 0 {
		r.firstStart = r.segmentStart()
	}
	return nil
}

// segmentStart returns the date and time in the present header, or zero.
func (r *lvmReader) segmentStart() time.Time {
	date, clock := r.details["Date"], r.details["Time"]
	if len(date) < 2 || len(clock) < 2 {
		return time.Time{}
	}
	start, _ := time.Parse("2006/01/02 15:04:05", date[1]+" "+withPoint(clock[1]))
	return start
}

// place returns the time of a channel's reading. A segment whose times start again is moved by its header's date.
func (r *lvmReader) place(channel string, at time.Time) (time.Time, error) {
	latest, hasEarlier := r.latest[channel]
	if r.row == 0 && hasEarlier && !at.After(latest) {
		r.shift = r.segmentStart().Sub(r.firstStart)
		if r.firstStart.IsZero() || r.shift <= 0 {
			return at, errors.New("a segment's times start again, and its header has no later date; split the file")
		}
	}
	r.latest[channel] = at.Add(r.shift)
	return r.latest[channel], nil
}

func (r *lvmReader) sendRow(line int, cells []string) error {
	if len(cells) > len(r.names) && !slices.Contains(r.names, "Comment") && cells[len(r.names)] != "" {
		r.out.bad(line, "the row has more cells than the table has columns")
		return nil
	}
	x := ""
	for i, name := range r.names[:min(len(r.names), len(cells))] {
		switch {
		case name == "X_Value":
			x = cells[i]
		case name == "Comment" || name == "" || cells[i] == "":
			// Channels may differ in length, so an empty cell is no missing reading.
		default:
			at, hasTime := r.timeOf(x, i)
			if !hasTime {
				r.out.bad(line, "neither X_Value nor the header's X0 and Delta_X give the row a time")
				continue
			}
			at, err := r.place(name, at)
			if err != nil {
				return err
			}
			r.out.text(line, name, at, withPoint(cells[i]))
		}
	}
	r.row++
	return nil
}

// withPoint allows for a decimal comma. LabVIEW never sets off thousands.
func withPoint(text string) string { return strings.Replace(text, ",", ".", 1) }

func (r *lvmReader) detail(key string, column int) (float64, bool) {
	cells := r.details[key]
	if column >= len(cells) {
		return 0, false
	}
	return number.Parse([]byte(withPoint(cells[column])))
}

// timeOf returns the time of a channel's reading in the present row. X is its X_Value, or empty.
func (r *lvmReader) timeOf(x string, column int) (time.Time, bool) {
	const (
		labVIEWEpoch               = -2082844800 // An absolute time counts seconds from 1904.
		leastAbsolute, mostSeconds = 1e9, 1e11
	)
	seconds, ok := number.Parse([]byte(withPoint(x)))
	if x == "" {
		start, hasStart := r.detail("X0", column)
		step, hasStep := r.detail("Delta_X", column)
		seconds = start + step*float64(r.row)
		ok = hasStart && hasStep
	}
	if !ok || !(math.Abs(seconds) < mostSeconds) {
		return time.Time{}, false
	}
	whole, fraction := math.Modf(seconds)
	at := time.Unix(int64(whole), int64(math.Round(fraction*1e9)))
	if seconds >= leastAbsolute {
		// A float64 of that size is exact only to about a microsecond.
		at = at.Add(labVIEWEpoch * time.Second).Round(time.Microsecond)
	}
	return at, true
}

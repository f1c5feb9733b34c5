// Package datafile reads the files that loggers and spreadsheets write, and prints results as CSV.
//
// A file is read at least twice. Its first lines give the layout, a survey of
// all its rows settles every other guess, and only then are readings emitted.
// So nothing late in a file can prove an emitted reading wrong.
package datafile

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// Limits on one file. Names are bounded by record.MaxName.
const (
	MaxLine    = decode.MaxBytes // in bytes; also of a JSON value that spans lines
	MaxColumns = 4096
	MaxSensors = 2_000_000
	MaxSorted  = 100_000_000 // readings, of a file that is not in time order
)

// Read passes the readings of the file at path to emit, in time order unless
// o.KeepOrder. The path "-" is standard input. A missing value is NaN. The
// reading is reused after emit returns, and an error from emit is returned as it is.
func Read(path string, o Options, emit func(*record.Reading) error) error {
	if err := o.check(); err != nil {
		return err
	}
	src, err := openSource(path)
	if err != nil {
		return err
	}
	defer src.close()
	return read(src, path, o, emit)
}

// job is one call of Read.
type job struct {
	Options
	src      *source
	sensor   string // of readings for which the file names none
	guesses  []string
	notices  []string
	firstBad string

	fromSheet bool // the text was made from a workbook
}

// reader is a file that was surveyed and is ready to give its readings.
type reader interface {
	// scan emits the readings in the file's order, each with its line.
	scan(emit func(line int, r *record.Reading) error) error
	order() fileOrder
}

func read(src *source, path string, o Options, emit func(*record.Reading) error) error {
	j := &job{Options: o, src: src, sensor: o.Sensor}
	if j.sensor == "" {
		j.sensor = sensorOf(path)
	}
	if path == "-" {
		path = "standard input"
	}
	var emitErr error
	emitted := false
	err := j.run(func(r *record.Reading) error {
		emitted, emitErr = true, emit(r)
		return emitErr
	})
	switch {
	case emitErr != nil:
		return emitErr
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	case !emitted:
		return fmt.Errorf("%s: %w%s", path, errNoReadings, j.firstBad)
	}
	return nil
}

var errNoReadings = errors.New("the file holds no readings")

func (j *job) run(emit func(*record.Reading) error) error {
	j.src.progress = &progress{report: j.Progress, total: j.src.size}
	r, err := j.survey()
	if err != nil {
		return err
	}
	if j.Notice != nil {
		j.Notice("read as " + strings.Join(append(j.src.describe(), j.guesses...), ", "))
	}
	if j.src.oddText {
		j.note("some text is not UTF-8 and looks wrong as Windows-1252; if names are garbled, give --encoding")
	}
	for _, line := range j.notices {
		j.tell(line)
	}
	return j.deliver(r, emit)
}

func (j *job) survey() (reader, error) {
	format, err := j.src.identify(j.Format, j.Encoding)
	if err != nil {
		return nil, err
	}
	if format == formatXLSX {
		if err := j.openSheet(); err != nil {
			return nil, err
		}
		return j.surveyTable()
	}
	if j.Sheet != "" {
		return nil, errors.New("--sheet is for xlsx workbooks, and this is not one")
	}
	head, err := j.src.head(0)
	if err != nil {
		return nil, err
	}
	if format == "" {
		format = guessFormat(head)
	}
	if format == formatTable {
		return j.surveyTable()
	}
	return j.surveyMessages(format, head)
}

func sensorOf(path string) string {
	if path == "-" {
		return "stdin"
	}
	name := filepath.Base(path)
	if strings.EqualFold(filepath.Ext(name), ".gz") {
		name = name[:len(name)-len(".gz")]
	}
	if bare := strings.TrimSuffix(name, filepath.Ext(name)); bare != "" {
		name = bare
	}
	return cleanName(appendUTF8(nil, []byte(name)))
}

func (j *job) guess(format string, args ...any) {
	j.guesses = append(j.guesses, fmt.Sprintf(format, args...))
}

// note keeps a notice until the line of guesses is out.
func (j *job) note(format string, args ...any) {
	j.notices = append(j.notices, fmt.Sprintf(format, args...))
}

func (j *job) tell(line string) {
	if j.Notice != nil {
		j.Notice(line)
	}
}

func (j *job) bad(line int, problem string) {
	if j.firstBad == "" {
		j.firstBad = fmt.Sprintf("; line %d: %s", line, problem)
	}
	if j.BadRow != nil {
		j.BadRow(line, problem)
	}
}

// quote shows a piece of the file in a message, safe for a terminal.
func quote[T string | []byte](text T) string {
	const most = 60
	if len(text) > most {
		return fmt.Sprintf("%q…", record.Cut(string(text[:most+1]), most))
	}
	return fmt.Sprintf("%q", text)
}

func quoteAll(names []string) string {
	const most = 12
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

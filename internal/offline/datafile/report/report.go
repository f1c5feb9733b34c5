// Package report collects what the user is told about the reading of a file.
package report

import (
	"errors"
	"fmt"
	"strings"

	"fleetfilter/internal/record"
)

// Report collects what the user is told about the reading of one file.
type Report struct {
	Notice func(line string)              // may be nil
	BadRow func(line int, problem string) // may be nil

	guesses  []string
	notices  []string
	firstBad string
}

// Guess adds to the line that says how the file is read.
func (r *Report) Guess(format string, args ...any) {
	r.guesses = append(r.guesses, fmt.Sprintf(format, args...))
}

// Note keeps a notice until the line of guesses is out.
func (r *Report) Note(format string, args ...any) {
	r.notices = append(r.notices, fmt.Sprintf(format, args...))
}

// Tell passes on a notice at once.
func (r *Report) Tell(line string) {
	if r.Notice != nil {
		r.Notice(line)
	}
}

// Bad reports a row or a cell that gave no reading.
func (r *Report) Bad(line int, problem string) {
	if r.firstBad == "" {
		r.firstBad = fmt.Sprintf("; line %d: %s", line, problem)
	}
	if r.BadRow != nil {
		r.BadRow(line, problem)
	}
}

// Quote shows a piece of the file in a message, safe for a terminal.
func Quote[T string | []byte](text T) string {
	const most = 60
	if len(text) > most {
		return fmt.Sprintf("%q…", record.Cut(string(text[:most+1]), most))
	}
	return fmt.Sprintf("%q", text)
}

// QuoteAll shows the first few of a list of names.
func QuoteAll(names []string) string {
	const most = 12
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

// Announce tells how the file is read, in one line that starts with the given words, and then the notes.
func (r *Report) Announce(first []string) {
	r.Tell("read as " + strings.Join(append(first, r.guesses...), ", "))
	for _, line := range r.notices {
		r.Tell(line)
	}
}

// ErrNoReadings starts the error for a file in which nothing could be read.
var ErrNoReadings = errors.New("the file holds no readings")

// NoReadings returns the error for a file that gave no reading, with the first bad row as a hint of the cause.
func (r *Report) NoReadings() error { return fmt.Errorf("%w%s", ErrNoReadings, r.firstBad) }

// Package input reads a file for a command, and tells the user of guesses, bad rows and progress.
package input

import (
	"bufio"
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"fleetfilter/internal/offline/datafile"
	"fleetfilter/internal/record"
)

// Reader is the flags and the reporting that the commands which read a file share.
type Reader struct {
	Events    *bufio.Writer // where filtering writes its events; nil if they are not wanted
	Options   datafile.Options
	RulesFile string
	Strict    bool
}

// Read passes a file's rows to emit, and tells the user of guesses, bad rows and progress.
func (in *Reader) Read(path string, emit func(row []record.Reading) error) error {
	if _, err := in.Rules(); err != nil {
		return err
	}
	var bar *progressbar.ProgressBar
	say := func(format string, args ...any) {
		if bar != nil {
			_ = bar.Clear()
		}
		fmt.Fprintf(os.Stderr, "%s: "+format+"\n", append([]any{path}, args...)...)
	}
	o := in.Options
	bad := 0
	began := time.Now()
	o.Notice = func(line string) { say("%s", line) }
	o.BadRow = func(line int, problem string) { bad++; say("line %d: %s", line, problem) }
	if term.IsTerminal(int(os.Stderr.Fd())) {
		o.Progress = func(done, total int64) {
			if bar == nil && time.Since(began) > 500*time.Millisecond {
				bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(os.Stderr),
					progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
			}
			if bar != nil {
				_ = bar.Set64(done)
			}
		}
	}
	err := datafile.ReadRows(path, o, emit)
	if bar != nil {
		_ = bar.Clear()
	}
	if err == nil && bad > 0 && in.Strict {
		return fmt.Errorf("%s: %d bad rows or cells", path, bad)
	}
	return err
}

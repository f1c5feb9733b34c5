package main

import (
	"bufio"
	"cmp"
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"fleetfilter/internal/offline/datafile"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// input is the flags and the reporting that the commands which read a file share.
type input struct {
	events    *bufio.Writer // where filtering writes its events; nil if they are not wanted
	options   datafile.Options
	rulesFile string
	strict    bool
}

func (in *input) flags(cmd *cobra.Command) {
	in.options.Flags(cmd.Flags())
	cmd.Flags().StringVar(&in.rulesFile, "rules", "", "the rules file (default: RULES_FILE)")
	cmd.Flags().BoolVar(&in.strict, "strict", false, "exit with 1 if any row is bad")
}

// loadRules loads the rules of a file command, and prints what they warn of.
func loadRules(flag string) (*rules.Set, error) {
	set, err := rules.Load(cmp.Or(flag, os.Getenv("RULES_FILE")))
	if err != nil {
		return nil, err
	}
	for _, warning := range set.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	return set, nil
}

// rules loads the rules once.
func (in *input) rules() (set *rules.Set, err error) {
	if in.options.Rules == nil {
		in.options.Rules, err = loadRules(in.rulesFile)
	}
	return in.options.Rules, err
}

// read passes a file's rows to emit, and tells the user of guesses, bad rows and progress.
func (in *input) read(path string, emit func(row []record.Reading) error) error {
	if _, err := in.rules(); err != nil {
		return err
	}
	var bar *progressbar.ProgressBar
	say := func(format string, args ...any) {
		if bar != nil {
			_ = bar.Clear()
		}
		fmt.Fprintf(os.Stderr, "%s: "+format+"\n", append([]any{path}, args...)...)
	}
	o := in.options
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
	if err == nil && bad > 0 && in.strict {
		return fmt.Errorf("%s: %d bad rows or cells", path, bad)
	}
	return err
}

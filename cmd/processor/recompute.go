package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/operate"
	"fleetfilter/internal/recompute"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
)

type recomputeFlags struct {
	rules, from, to      string
	smooth, dryRun, list bool
	undo                 uint64
}

func recomputeCommand() *cobra.Command {
	var f recomputeFlags
	cmd := &cobra.Command{
		Use: "recompute PATTERN", Short: "Filter stored readings again, for the view history",
		Args: func(cmd *cobra.Command, args []string) error {
			if f.list || f.undo != 0 {
				return cobra.NoArgs(cmd, args)
			}
			return oneArgument("one pattern, in quotes")(cmd, args)
		},
		Long: "Filter the stored readings of the matching series again, in time order and with each reading once.\n" +
			"The view history shows the outcome. The table readings stays as it is, and nothing is published.",
		Example: "  processor recompute --dry-run --rules new.yaml 'plant1.>'\n" +
			"  processor recompute --from 2026-06-01 'freezer.*.temp'\n  processor recompute --list",
		RunE: online(f.run),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.rules, "rules", "", "the rules file (default: the rules that the workers follow)")
	flags.StringVar(&f.from, "from", "", "the first `time` to replace, such as 2026-06-01 or 2026-06-01T08:00:00+02:00")
	flags.StringVar(&f.to, "to", "", "the `time` before which to stop")
	flags.BoolVar(&f.smooth, "smooth", false, "estimate each point from later readings too")
	flags.BoolVar(&f.dryRun, "dry-run", false, "store nothing, and print how estimates and alerts would differ")
	flags.BoolVar(&f.list, "list", false, "list the runs")
	flags.Uint64Var(&f.undo, "undo", 0, "remove the `run` of this number")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "list", "undo")
	return cmd
}

func (f *recomputeFlags) run(ctx context.Context, s *settings.Settings, args []string) error {
	var job *recompute.Job
	if len(args) == 1 {
		var err error
		job, err = f.job(ctx, s, args[0])
		if err != nil {
			return err
		}
	}
	db, err := servers.ConnectDatabase(ctx, s)
	if err != nil {
		return err
	}
	defer db.Close()
	tables := recompute.Tables{DB: db, Pipeline: record.Pipeline(s.Pipeline)}
	switch {
	case f.list:
		return tables.List(ctx, os.Stdout)
	case f.undo != 0:
		return tables.Undo(ctx, f.undo)
	}
	job.Tables = tables
	if isTerminal(os.Stderr) {
		bar := progressbar.NewOptions64(1, progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		job.Progress = func(done, total int64) {
			bar.ChangeMax64(total)
			_ = bar.Set64(done)
		}
	}
	if f.dryRun {
		return job.DryRun(ctx, os.Stdout)
	}
	return job.Run(ctx, os.Stdout)
}

func (f *recomputeFlags) job(ctx context.Context, s *settings.Settings, pattern string) (*recompute.Job, error) {
	if err := record.CheckPattern(pattern); err != nil {
		return nil, fmt.Errorf("the pattern: %w", err)
	}
	from, fromErr := timeFlag("--from", f.from, recompute.Earliest)
	end, toErr := timeFlag("--to", f.to, recompute.Latest+1)
	if err := errors.Join(fromErr, toErr); err != nil {
		return nil, err
	}
	if from >= end {
		return nil, errors.New("--from must be before --to")
	}
	set, err := f.loadRules(ctx, s)
	return &recompute.Job{Rules: set, Pattern: pattern, From: from, To: end - 1, Smooth: f.smooth}, err
}

func timeFlag(name, text string, absent int64) (int64, error) {
	if text == "" {
		return absent, nil
	}
	ts, err := rules.ParseTime(text)
	if err != nil {
		return 0, fmt.Errorf("%s %w", name, err)
	}
	return ts, nil
}

func (f *recomputeFlags) loadRules(ctx context.Context, s *settings.Settings) (*rules.Set, error) {
	if f.rules != "" {
		return input.LoadRules(f.rules)
	}
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return nil, err
	}
	return operate.PresentRules(ctx, store)
}

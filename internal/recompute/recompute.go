// Package recompute filters stored readings again, in the order of their times.
//
// plan.go chooses what to read, source.go reads it, and pass.go runs it through a fleet. The results go to the
// tables (store.go), or are compared with those that were published (compare.go).
package recompute

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// The widest range that a run can have.
const (
	Earliest = query.FirstTime * 1e9
	Latest   = query.LastTime * 1e9
)

// Job is one run.
type Job struct {
	Tables
	Rules    *rules.Set
	Pattern  string
	From, To int64 // Unix nanoseconds, both included
	Smooth   bool
	// Progress, if set, is told how many of the rows have been read.
	Progress func(done, total int64)
}

// Tables is those of one pipeline.
type Tables struct {
	DB       clickhouse.Conn
	Pipeline record.Pipeline
}

// outlet takes what a run gives, for the series that match.
type outlet interface {
	// takeResult takes one whose time is in the range. It is valid only during the call.
	takeResult(ctx context.Context, r *record.Result) error
	// takePublished takes a stored row of the range, after the results of the readings up to it.
	takePublished(r *record.Result)
	takeEvent(e *record.Event)
	// endSeries says that a series has had all its results, and up to which received time its rows were read.
	endSeries(ctx context.Context, name record.Name, readUntil int64) error
}

var errNothing = errors.New("no stored reading gives a series that matches, within the range")

// Run stores the results, which queries see only once it has ended well.
func (j *Job) Run(ctx context.Context, out io.Writer) error {
	if err := j.dropAbandoned(ctx); err != nil {
		return fmt.Errorf("looking at earlier runs: %w", err)
	}
	s := newStore(j)
	err := j.filterAll(ctx, s, false)
	if err == nil {
		err = s.complete(ctx)
	}
	if err != nil {
		// If this fails too, no query sees the rows, and a later run drops them.
		_ = j.drop(context.WithoutCancel(ctx), s.run)
		return err
	}
	fmt.Fprintf(out, "run %d has recomputed %d results of %d series; the view history shows them\n",
		s.run, s.results, s.series)
	replaced, err := j.dropReplaced(ctx, s.run)
	for _, run := range replaced {
		fmt.Fprintf(out, "it replaces all of run %d, which is removed\n", run)
	}
	return err
}

// DryRun stores nothing, and prints how the estimates and the alerts would differ from those that were published.
func (j *Job) DryRun(ctx context.Context, out io.Writer) error {
	c := newComparison(j)
	if err := j.filterAll(ctx, c, true); err != nil {
		return err
	}
	if c.series == 0 {
		return errNothing
	}
	return c.print(ctx, out)
}

func (j *Job) filterAll(ctx context.Context, to outlet, hasEvents bool) error {
	reads, err := j.plan(ctx)
	if err != nil {
		return fmt.Errorf("listing the series: %w", err)
	}
	progress, err := j.newProgress(ctx, reads)
	if err != nil {
		return err
	}
	for _, r := range reads {
		p := &pass{Job: j, to: to, isJoint: r.isJoint, hasEvents: hasEvents}
		err := j.read(ctx, r, func(row *record.Result) error {
			progress.step()
			return p.take(ctx, row)
		})
		if err == nil {
			err = p.end(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

package recompute

import (
	"context"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"fleetfilter/internal/record"
)

// List prints the complete runs, oldest first.
func (t Tables) List(ctx context.Context, out io.Writer) error {
	const query = `SELECT run, finished, pattern, toUnixTimestamp64Nano(since), toUnixTimestamp64Nano(until), rules, smooth,
		series, results FROM recomputations WHERE pipeline = ? ORDER BY run`
	rows, err := t.DB.Query(withSettings(ctx), query, string(t.Pipeline))
	if err != nil {
		return err
	}
	defer rows.Close()
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "RUN\tFINISHED\tPATTERN\tFROM\tTO\tRULES\tSMOOTH\tSERIES\tRESULTS")
	for rows.Next() {
		var run, series, results uint64
		var finished time.Time
		var pattern, rules string
		var from, to int64
		var isSmoothed bool
		if err := rows.Scan(&run, &finished, &pattern, &from, &to, &rules, &isSmoothed, &series, &results); err != nil {
			return err
		}
		fmt.Fprintf(table, "%d\t%s\t%q\t%s\t%s\t%s\t%v\t%d\t%d\n", run, finished.UTC().Format(time.RFC3339), pattern,
			bound(from), bound(to), rules, isSmoothed, series, results)
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return table.Flush()
}

func bound(ts int64) string {
	if ts == Earliest || ts == Latest {
		return "-"
	}
	return string(record.AppendTime(nil, ts))
}

// Undo removes a run. Queries stop seeing all of it at once.
func (t Tables) Undo(ctx context.Context, run uint64) error {
	complete, err := t.runs(ctx, "SELECT groupArray(run) FROM recomputations WHERE pipeline = ?", string(t.Pipeline))
	if err != nil {
		return err
	}
	if !slices.Contains(complete, run) {
		return fmt.Errorf("there is no run %d; `processor recompute --list` shows them", run)
	}
	return t.drop(ctx, run)
}

func (t Tables) runs(ctx context.Context, query string, args ...any) (runs []uint64, err error) {
	err = t.DB.QueryRow(withSettings(ctx), query, args...).Scan(&runs)
	return runs, err
}

// drop takes the run's own row first, and last the rows by which dropAbandoned would find what is left.
func (t Tables) drop(ctx context.Context, run uint64) error {
	for _, table := range []string{"recomputations", "recomputed_series", "recomputed"} {
		statement := fmt.Sprintf("ALTER TABLE %s DROP PARTITION (?, %d)", table, run)
		if err := t.DB.Exec(ctx, statement, string(t.Pipeline)); err != nil {
			return fmt.Errorf("removing run %d: %w", run, err)
		}
	}
	return nil
}

func (t Tables) dropAll(ctx context.Context, query string, args ...any) ([]uint64, error) {
	runs, err := t.runs(ctx, query, args...)
	for i := 0; i < len(runs) && err == nil; i++ {
		err = t.drop(ctx, runs[i])
	}
	return runs, err
}

// dropAbandoned removes the rows of runs that were killed. One that is only slow then fails its last count.
func (t Tables) dropAbandoned(ctx context.Context) error {
	const query = `SELECT groupArray(run) FROM (
		SELECT run FROM recomputed
		WHERE pipeline = ? AND (pipeline, run) NOT IN (SELECT pipeline, run FROM recomputations)
		GROUP BY run HAVING max(written) < now() - INTERVAL 1 HOUR)`
	_, err := t.dropAll(ctx, query, string(t.Pipeline))
	return err
}

// dropReplaced removes the earlier runs of which a run has replaced every row.
func (t Tables) dropReplaced(ctx context.Context, run uint64) ([]uint64, error) {
	const query = `SELECT groupArray(run) FROM (
		SELECT run FROM recomputed_series
		WHERE pipeline = ? AND run < ? AND (pipeline, run) IN (
			SELECT earlier.pipeline, earlier.run FROM recomputations AS earlier
			JOIN recomputations AS later ON earlier.pipeline = later.pipeline
			WHERE later.run = ? AND later.since <= earlier.since AND later.until >= earlier.until)
		GROUP BY run
		HAVING min((sensor, field) IN (SELECT sensor, field FROM recomputed_series WHERE pipeline = ? AND run = ?)) = 1)`
	return t.dropAll(ctx, query, string(t.Pipeline), run, run, string(t.Pipeline), run)
}

// DropEmptied removes the runs whose series have all been erased, since a run's pattern may name them.
func (t Tables) DropEmptied(ctx context.Context) error {
	const query = `SELECT groupArray(run) FROM recomputations
		WHERE pipeline = ? AND (pipeline, run) NOT IN (SELECT pipeline, run FROM recomputed_series)`
	_, err := t.dropAll(ctx, query, string(t.Pipeline))
	return err
}

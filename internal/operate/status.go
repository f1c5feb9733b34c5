// Package operate holds what an operator does to a pipeline: set it up, see its status, resume it, and forget series.
package operate

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"fleetfilter/internal/listing"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
)

// UnusedRules names the rules that apply to no series. It names none unless every worker has answered.
func UnusedRules(ctx context.Context, store state.Store) []string {
	page, silent, err := worker.List(ctx, store, &listing.Query{Limit: 1, CountsRules: true})
	if err != nil || silent > 0 {
		return nil
	}
	return page.Matches.Warnings()
}

// PrintStatus writes a status as tables, for people.
func PrintStatus(st *state.Status) error {
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	verdict := "UNHEALTHY"
	if st.Healthy {
		verdict = "healthy"
	}
	fmt.Fprintf(out, "pipeline %s: %s, %d series, %.0f results/s, output mode %s\n\n",
		st.Pipeline, verdict, st.Series, st.Rate, st.Mode)
	fmt.Fprintln(out, "WORKER\tSERIES\tRESULTS/S\tRULES")
	for _, id := range slices.Sorted(maps.Keys(st.Workers)) {
		fmt.Fprintf(out, "%s\t%d\t%.0f\t%s\n", id, st.Workers[id].Series, st.Workers[id].Rate, st.Workers[id].Rules)
	}
	fmt.Fprintln(out, "\nPARTITION\tOWNER\tLAG\tCHECKPOINT AGE")
	for _, p := range st.Partitions {
		if p.Holds == state.HoldsWildcards && p.Series == 0 && !p.Stopped {
			continue // It is nearly always empty.
		}
		name := strconv.Itoa(p.Partition)
		if p.Holds != "" {
			name += " (" + p.Holds + ")"
		}
		age := "-"
		if p.CheckpointAge != nil {
			age = (time.Duration(*p.CheckpointAge) * time.Second).String()
		}
		if p.Stopped {
			age += " (stopped)"
		}
		fmt.Fprintf(out, "%s\t%s\t%d\t%s\n", name, cmp.Or(p.Owner, "-"), p.Lag, age)
	}
	fmt.Fprintf(out, "sink\t%s\t%d\t-\n", cmp.Or(st.Sink.Owner, "-"), st.Sink.Lag)
	printShards(out, st)
	if len(st.Receivers) > 0 {
		fmt.Fprintln(out, "\nRECEIVER\tOWNER\tLAG")
	}
	for _, r := range st.Receivers {
		fmt.Fprintf(out, "%s\t%s\t%v\n", r.Name, r.Owner, time.Duration(r.Lag)*time.Second)
	}
	for _, id := range slices.Sorted(maps.Keys(st.Workers)) {
		for _, link := range st.Workers[id].Links {
			fmt.Fprintf(out, "\nworker %s: %s\n", id, link)
		}
	}
	for _, problem := range st.Problems {
		fmt.Fprintf(out, "\nproblem: %s\n", problem)
	}
	for _, warning := range st.Warnings {
		fmt.Fprintf(out, "\nwarning: %s\n", warning)
	}
	for _, f := range st.Faults {
		fmt.Fprintf(out, "\nfault %s, %s, %d× until %s: %s\n",
			f.Kind, f.Where, f.Count, f.Time.Format(time.RFC3339), f.Detail)
	}
	if len(st.Faults) > 0 {
		fmt.Fprintln(out, "\n`processor resume` clears the faults, and lets stopped partitions go on.")
	}
	return out.Flush()
}

func printShards(out io.Writer, st *state.Status) {
	if len(st.Shards) > 0 {
		fmt.Fprintln(out, "\nSHARD\tOWNER\tLAG\tSINK'S LAG\tINPUT ON\tOUTPUT ON")
	}
	for _, s := range st.Shards {
		fmt.Fprintf(out, "%s\t%s\t%d\t%d\t%s\t%s\n", cmp.Or(s.Holds, strconv.Itoa(s.Shard)), cmp.Or(s.Owner, "-"),
			s.Lag, s.Sink.Lag, cmp.Or(s.InputServer, "-"), cmp.Or(s.OutputServer, "-"))
	}
	if change := st.Change; change != nil {
		fmt.Fprintf(out, "\nthe number of shards is changing from %d to %d, which waits for %s\n",
			change.From, change.To, change.Awaited)
	}
}

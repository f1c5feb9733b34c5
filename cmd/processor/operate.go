package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
)

func statusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "status", Short: "Show owners, lag and faults; exit with 1 if unhealthy", Args: cobra.NoArgs,
		Example: "  processor status\n  processor status --json",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			store, err := servers.Connect(ctx, s)
			var status *state.Status
			if err == nil {
				status, err = store.Status(ctx)
			}
			if err == nil && status.Series > 0 {
				status.Warnings = append(status.Warnings, unusedRules(ctx, store)...)
			}
			switch {
			case asJSON && err != nil:
				status = &state.Status{Pipeline: s.Pipeline, Problems: []string{err.Error()}}
				fallthrough
			case asJSON:
				err = json.NewEncoder(os.Stdout).Encode(status)
			case err == nil:
				err = printStatus(status)
			}
			if err == nil && !status.Healthy {
				return errReported
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// unusedRules names the rules that apply to no series. It names none unless every worker has answered.
func unusedRules(ctx context.Context, store state.Store) []string {
	page, silent, err := worker.List(ctx, store, &fleet.Query{Limit: 1, CountsRules: true})
	if err != nil || silent > 0 {
		return nil
	}
	return page.Matches.Warnings()
}

func printStatus(st *state.Status) error {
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

func resumeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "resume [PARTITION]", Short: "Let stopped partitions go on, and clear reported faults",
		Args: cobra.MaximumNArgs(1),
		Long: "Let stopped partitions go on, and clear reported faults.\n" +
			"`processor status` says beforehand what going on means for each.",
		Example: "  processor resume\n  processor resume 3",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			where := ""
			if len(args) == 1 {
				n, err := strconv.Atoi(args[0])
				if err != nil {
					return fmt.Errorf("%q is not a partition's number", args[0])
				}
				where = state.PartitionName(n)
			}
			store, err := servers.Connect(ctx, s)
			if err != nil {
				return err
			}
			faults, err := store.Resume(ctx, where)
			if err != nil {
				return err
			} else if len(faults) == 0 {
				fmt.Println("there is no fault to clear")
			}
			for _, f := range faults {
				if f.Stopped {
					fmt.Printf("%s will go on (%s)\n", f.Where, f.Kind)
				} else {
					fmt.Printf("%s: cleared %s\n", f.Where, f.Kind)
				}
			}
			return nil
		}),
	}
}

func forgetCommand() *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use: "forget PATTERN", Short: "Make the matching series start afresh",
		Args:    oneArgument("one pattern, in quotes"),
		Long:    "Make the series whose names match start afresh. What was published and stored stays.",
		Example: "  processor forget 'plant1.boiler.temp'\n  processor forget 'plant1.>'",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			if err := record.CheckPattern(args[0]); err != nil {
				return fmt.Errorf("the pattern: %w", err)
			}
			store, err := servers.Connect(ctx, s)
			if err != nil {
				return err
			}
			return forget(ctx, store, args[0], time.Now().Add(wait))
		}),
	}
	cmd.Flags().DurationVar(&wait, "wait", 15*time.Second, "how long to wait for the workers to do it")
	return cmd
}

func forget(ctx context.Context, store state.Store, pattern string, deadline time.Time) error {
	status, err := store.Status(ctx)
	if err != nil {
		return err
	}
	applied := func() int64 {
		return slices.MinFunc(status.Partitions, func(a, b state.PartitionStatus) int {
			return cmp.Compare(a.Forgot, b.Forgot)
		}).Forgot
	}
	id, err := store.AddForget(ctx, pattern, applied())
	for err == nil && len(status.Workers) > 0 && time.Now().Before(deadline) {
		if !health.Sleep(ctx, 100*time.Millisecond) {
			break
		}
		status, err = store.Status(ctx)
		if err == nil && applied() >= id {
			count := 0
			for _, p := range status.Partitions {
				count += p.Forgotten
			}
			fmt.Printf("%d series matched %q, and are forgotten\n", count, pattern)
			return nil
		}
	}
	if id != 0 && (err == nil || status == nil) {
		fmt.Printf("recorded: each partition forgets %q as soon as a worker runs it\n", pattern)
		return nil
	}
	return err
}

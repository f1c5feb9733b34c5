package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/operate"
	"fleetfilter/internal/record"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
)

func statusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "status", Short: "Show owners, lag and faults; exit with 1 if unhealthy", Args: cobra.NoArgs,
		Example: "  processor status\n  processor status --json",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			status, err := readStatus(ctx, s)
			if err != nil && !asJSON {
				return err
			}
			if err != nil { // A program that reads the JSON gets the failure there.
				status = &state.Status{Pipeline: s.Pipeline, Problems: []string{err.Error()}}
			}
			if asJSON {
				err = json.NewEncoder(os.Stdout).Encode(status)
			} else {
				err = operate.PrintStatus(status)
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

func readStatus(ctx context.Context, s *settings.Settings) (*state.Status, error) {
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return nil, err
	}
	status, err := store.Status(ctx)
	if err != nil {
		return nil, err
	}
	if status.Series > 0 {
		status.Warnings = append(status.Warnings, operate.UnusedRules(ctx, store)...)
	}
	return status, nil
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
			return operate.Resume(ctx, store, where, os.Stdout)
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
			return operate.Forget(ctx, store, args[0], time.Now().Add(wait), os.Stdout)
		}),
	}
	cmd.Flags().DurationVar(&wait, "wait", 15*time.Second, "how long to wait for the workers to do it")
	return cmd
}

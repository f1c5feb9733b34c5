// Command processor is fleetfilter: it turns noisy sensor readings into estimates with error bars.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"fleetfilter/internal/embedded"
	"fleetfilter/internal/settings"
)

// version is set by `make dist`.
var version = "devel"

// errReported ends the program with a failure whose cause has been printed.
var errReported = errors.New("reported")

func main() {
	if err := newRoot().Execute(); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "processor:", err)
		}
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "processor",
		Short: "fleetfilter turns noisy sensor readings into estimates with error bars",
		Long: "fleetfilter reads sensor subjects from NATS JetStream, keeps a Kalman filter per series,\n" +
			"and gives each result once to NATS and once to ClickHouse. Settings come from the\nenvironment; " +
			"`processor help settings` lists them.",
		Example: "  processor demo", Version: version, SilenceUsage: true, SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(
		runCommand(), demoCommand(), setupCommand(), statusCommand(), resumeCommand(), forgetCommand(),
		labelsCommand(), recomputeCommand(), eraseCommand(), watchCommand(), checkCommand(),
		simulateCommand(), replayCommand(), sqlCommand(), filterCommand(), fitCommand(), explainCommand(),
		&cobra.Command{Use: "settings", Short: "The settings, which come from the environment", Long: settings.Help()},
		&cobra.Command{
			Use: "version", Short: "Print the version", Example: "  processor version", Args: cobra.NoArgs,
			Run: func(*cobra.Command, []string) {
				fmt.Printf("fleetfilter %s (%s, %s/%s)\n", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			},
		},
		&cobra.Command{
			Use: embedded.ChildCommand, Hidden: true,
			RunE: func(_ *cobra.Command, args []string) error {
				signal.Ignore(syscall.SIGHUP, syscall.SIGTERM, os.Interrupt) // Only its parent decides when it ends.
				return embedded.ServeClickHouse(args)
			},
		},
	)
	return root
}

// onlineCommand is the work of a command that talks to servers.
type onlineCommand func(ctx context.Context, s *settings.Settings, args []string) error

// online wraps a command that talks to servers. The first signal ends its context, and a second the program.
func online(run onlineCommand) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		s, err := settings.Load()
		if err != nil {
			return err
		}
		s.StartLogging()
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop)
		return run(ctx, s, args)
	}
}

// oneArgument names what is missing, which cobra's own check does not.
func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes %s, and got %d arguments; see `%s --help`",
				cmd.Name(), what, len(args), cmd.CommandPath())
		}
		return nil
	}
}

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
	"fleetfilter/internal/web"
	"fleetfilter/internal/worker"
)

func runCommand() *cobra.Command {
	return &cobra.Command{
		Use: "run", Short: "Run a worker", Args: cobra.NoArgs,
		Long: "Run a worker. It makes the streams, buckets and tables if they are absent, and starts\n" +
			"built-in servers unless NATS_URL and CLICKHOUSE_DSN are set. SIGHUP reloads the rules.\n" +
			"The first interrupt drains and checkpoints; a second exits at once.",
		Example: "  processor run\n  NATS_URL=nats://nats:4222 CLICKHOUSE_DSN=clickhouse://user:password@db:9000/telemetry processor run",
		RunE: online(func(ctx context.Context, s *settings, _ []string) error {
			set, err := rules.Load(s.RulesFile)
			if err != nil {
				return fmt.Errorf("RULES_FILE: %w", err)
			}
			return run(ctx, s, set, nil)
		}),
	}
}

// run wires a worker to its servers. Beside, if set, runs as long as the worker does.
func run(ctx context.Context, s *settings, set *rules.Set, beside func(context.Context, *worker.Worker)) error {
	context.AfterFunc(ctx, func() {
		time.AfterFunc(9500*time.Millisecond, func() {
			slog.Error("a server does not answer, so the worker ends without draining; nothing is lost")
			os.Exit(1)
		})
	})
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	board := &health.Board{}
	board.Note("starting", "the worker has yet to take up its work")
	site, err := web.Listen(web.Config{
		Addr: s.HTTPAddr, Token: s.HTTPToken, Public: s.HTTPPublic, IngestToken: s.IngestToken, Profiling: s.Profiling, Board: board,
	})
	if err != nil {
		return err
	}
	defer site.Close()
	servers, options, err := startServers(ctx, s)
	if err != nil {
		return err
	}
	defer servers.stop()
	b, shape, err := openPipeline(ctx, s, board, false)
	if ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	defer b.Conn.Close()
	if problem := s.disagreement(shape); problem != "" {
		slog.Error(problem)
		board.Advise("settings", problem)
	}

	w := worker.New(consumer.Config{
		Store: state.Store{Broker: b}, Board: board, Shape: shape, Rules: set, CheckpointInterval: time.Duration(s.Checkpoints),
		Limits: fleet.Limits{MaxSeries: s.MaxSeries, ForgetAfter: time.Duration(s.ForgetAfter)},
	}, options == nil)
	site.Attach(w)
	ctx, cancel := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer cancel()
	helpers.Go(func() { reloadRules(ctx, s.RulesFile, hangups, w, board) })
	if options != nil {
		helpers.Go(func() {
			if db, err := servers.openDatabase(ctx, s, options, board); err == nil {
				w.SetDatabase(db)
			} else if ctx.Err() == nil {
				slog.Warn(err.Error())
				board.Note("ClickHouse", err.Error())
			}
		})
	}
	if beside != nil {
		helpers.Go(func() { beside(ctx, w) })
	}
	return w.Run(ctx)
}

// openPipeline waits for NATS, and makes the streams and buckets.
func openPipeline(ctx context.Context, s *settings, board *health.Board, setup bool) (b *broker.Broker, shape broker.Shape, err error) {
	err = board.Retry(ctx, "connecting to NATS", func() (err error) {
		if b == nil {
			if b, err = dialNATS(s); err != nil {
				return err
			}
		}
		if _, err := b.Shape(ctx); err == nil {
			if err := (state.Store{Broker: b}).AdoptRestoredStreams(ctx); err != nil {
				return err
			}
		}
		shape, err = b.Ensure(ctx, s.adjust(setup))
		return err
	})
	if err != nil && b != nil {
		b.Conn.Close()
	}
	return b, shape, err
}

// disagreement says where the settings differ from the pipeline, whose own properties stand.
func (s *settings) disagreement(shape broker.Shape) string {
	if s.Mode != "" && s.Mode != shape.Mode {
		slog.Warn("OUTPUT_MODE differs from the pipeline's, which stands; `processor setup` changes it", "pipeline", shape.Mode)
	}
	if s.Partitions == nil || *s.Partitions == shape.Partitions {
		return ""
	}
	metrics.Faults.WithLabelValues(state.PartitionCount).Inc()
	return fmt.Sprintf("PARTITIONS is %d, but the pipeline was made with %d partitions, which stand; unset it, or make a new PIPELINE",
		*s.Partitions, shape.Partitions)
}

func reloadRules(ctx context.Context, path string, hangups <-chan os.Signal, w *worker.Worker, board *health.Board) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		set, err := rules.Load(path)
		switch {
		case path == "":
			slog.Warn("there is no RULES_FILE to reload")
		case err != nil:
			slog.Error("the old rules stay in force", "cause", err)
			board.Advise("reloading the rules", "the old rules stay in force: "+err.Error())
		default:
			slog.Info("rules reloaded", "hash", set.Hash())
			board.Advise("reloading the rules", "")
			w.SetRules(set)
		}
	}
}

func setupCommand() *cobra.Command {
	return &cobra.Command{
		Use: "setup", Short: "Make the streams, buckets and tables, or change them, and exit", Args: cobra.NoArgs,
		Example: "  PARTITIONS=16 RETENTION=7d processor setup\n  OUTPUT_MODE=batches processor setup",
		RunE: online(func(ctx context.Context, s *settings, _ []string) error {
			if _, err := rules.Load(s.RulesFile); err != nil {
				return fmt.Errorf("RULES_FILE: %w", err)
			}
			servers, options, err := startServers(ctx, s)
			if err != nil {
				return err
			}
			defer servers.stop()
			if !servers.hasClickHouse { // else a download may take any time
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, 30*time.Second)
				defer cancel()
			}
			board := &health.Board{}
			b, shape, err := openPipeline(ctx, s, board, true)
			if err != nil {
				return err
			}
			defer b.Conn.Close()
			if problem := s.disagreement(shape); problem != "" {
				return errors.New(problem)
			}
			fmt.Printf("pipeline %s: %d partitions, %d replicas, retention %v, output mode %s\n",
				s.Pipeline, shape.Partitions, shape.Replicas, shape.Retention, shape.Mode)
			if options == nil {
				return nil
			}
			db, err := servers.openDatabase(ctx, s, options, board)
			if err != nil {
				return err
			}
			fmt.Println("tables are up to date")
			return db.Close()
		}),
	}
}

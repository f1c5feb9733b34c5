package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/shards"
	"fleetfilter/internal/state"
)

// Setup makes the streams, buckets and tables, or brings them into the shape that the settings give.
func Setup(ctx context.Context, s *settings.Settings, out io.Writer) error {
	started, options, err := servers.Start(ctx, s)
	if err != nil {
		return err
	}
	defer started.Stop()
	// The work as a whole has no deadline, since it grows with the shards and the tables. Each request has its own.
	board := &health.Board{}
	if !started.HasClickHouse { // A built-in server may take any time to start.
		board.Patience = 30 * time.Second
	}
	b, shape, err := servers.OpenPipeline(ctx, s, board, true)
	if err != nil {
		return err
	}
	defer b.Conn.Close()
	// With a wrong number of partitions nothing is changed, since the settings may be those of another pipeline.
	if s.Shards != nil && (s.Partitions == nil || *s.Partitions == shape.Partitions) {
		shape, err = setShards(ctx, state.Store{Broker: b}, board, *s.Shards)
		if err != nil {
			return err
		}
	}
	if problem := s.Disagreement(shape); problem != "" {
		return errors.New(problem)
	}
	fmt.Fprintf(out, "pipeline %s: %d partitions, %d replicas, retention %v, output mode %s\n",
		s.Pipeline, shape.Partitions, shape.Replicas, shape.Retention, shape.Mode)
	printShardSetup(ctx, b, shape, out)
	if options == nil {
		return nil
	}
	db, err := started.OpenDatabase(ctx, s, options, board, true)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "tables are up to date")
	return db.Close()
}

func setShards(ctx context.Context, store state.Store, board *health.Board, count int) (shape broker.Shape, err error) {
	defer store.Nudge()
	err = board.Retry(ctx, "making the streams of the shards", func() error {
		if err := shards.SetNumber(ctx, store, count); err != nil {
			return err
		}
		shape, err = store.Broker.Ensure(ctx, func(*broker.Shape, bool) {})
		return err
	})
	return shape, err
}

// printShardSetup says what the NATS servers need, if anything.
func printShardSetup(ctx context.Context, b *broker.Broker, shape broker.Shape, out io.Writer) {
	layout := shape.Layout
	wanted := layout.Wanted()
	switch {
	case layout.IsChanging():
		fmt.Fprintf(out, "the number of shards changes from %d to %d; `processor status` shows how far that is\n",
			layout.Current.Count(), wanted.Count())
	case wanted.IsSharded():
		fmt.Fprintf(out, "it has %d shards\n", wanted.Shards)
	default:
		return
	}
	if shards.TellBuiltIn(ctx, b) {
		return
	}
	if !wanted.IsSharded() {
		fmt.Fprintln(out, "on every NATS server, remove these subjects from the account's mappings, "+
			"leave the block even if it is empty, and reload:")
		for _, m := range shards.Mappings(b.Pipeline, shape, layout.Current) {
			fmt.Fprintf(out, "  %q\n", m.From)
		}
		return
	}
	fmt.Fprintln(out, "first let the devices publish on these subjects too, if their rights are limited:")
	for _, grant := range shards.Grants(b.Pipeline, shape) {
		fmt.Fprintf(out, "  %q\n", grant)
	}
	fmt.Fprintln(out, "then give the account this on every NATS server, and reload:\n  mappings {")
	for _, m := range shards.Mappings(b.Pipeline, shape, wanted) {
		fmt.Fprintf(out, "    %s\n", m)
	}
	fmt.Fprintln(out, "  }")
}

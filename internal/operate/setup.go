package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
)

// Setup makes the streams, buckets and tables, or brings them into the shape that the settings give.
func Setup(ctx context.Context, s *settings.Settings, out io.Writer) error {
	started, options, err := servers.Start(ctx, s)
	if err != nil {
		return err
	}
	defer started.Stop()
	if !started.HasClickHouse { // With a built-in server, the download of its engine may take any time.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 30*time.Second)
		defer cancel()
	}
	board := &health.Board{}
	b, shape, err := servers.OpenPipeline(ctx, s, board, true)
	if err != nil {
		return err
	}
	defer b.Conn.Close()
	if problem := s.Disagreement(shape); problem != "" {
		return errors.New(problem)
	}
	fmt.Fprintf(out, "pipeline %s: %d partitions, %d replicas, retention %v, output mode %s\n",
		s.Pipeline, shape.Partitions, shape.Replicas, shape.Retention, shape.Mode)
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

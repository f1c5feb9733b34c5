package consumer

import (
	"context"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
)

// commit is the job of storing one batch. It has the batch to itself until it ends.
type commit struct {
	*Config
	batch    *batch
	floor    uint64 // a sequence of the output stream that all its tries come after
	searched uint64 // how far the stream has been searched for their tears
	// fastAfter, unless 0, has the first try sent as a fast batch that follows this sequence. Retries are atomic.
	fastAfter uint64

	hasFailed bool
	doubt     broker.Doubt // about the last try
}

func newCommit(config *Config, b *batch) *commit {
	c := &commit{Config: config, batch: b}
	for _, m := range b.pending() {
		c.floor = max(c.floor, m.fence)
	}
	return c
}

// run stores the batch exactly once for each partition that is still this worker's, and sets the state of each share.
//
// A crash before the last message of an atomic batch reaches the server stores nothing, and the next owner publishes
// the records from its replay. A crash after it stores records and markers together, and the next owner's replay stays
// silent up to the markers. A fast batch or a full server can leave a part, which the next owner finds; see torn.go.
func (c *commit) run(ctx context.Context) error {
	defer metrics.Since(metrics.CommitSeconds, time.Now())
	err := c.Board.Retry(ctx, "committing results", func() error { return c.try(ctx) })
	if err == nil && c.batch.limits.mode == broker.ModeBatches {
		c.publishLive()
	}
	return err
}

func (c *commit) try(ctx context.Context) (err error) {
	if c.hasFailed {
		if err := c.prepareRetry(ctx); err != nil {
			return err
		}
	}
	failpoint.At("commit.before")
	kind := "atomic"
	if c.fastAfter != 0 && !c.hasFailed {
		kind = "fast"
		c.doubt, err = c.publishFast(ctx)
	} else {
		c.doubt, err = c.publish(ctx, c.Store.Broker.NewBatch(c.hasFailed))
	}
	if err != nil {
		c.hasFailed = true
		return err
	}
	metrics.Commits.WithLabelValues(kind).Inc()
	failpoint.At("commit.after")
	return nil
}

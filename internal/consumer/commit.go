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
// A crash before the last message reaches the server stores nothing, and the next owner publishes the records
// from its replay. A crash after it stores records and markers together, and the next owner's replay stays
// silent up to the markers. If the server stores only a part, the next owner finds that part; see torn.go.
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
	c.doubt, err = c.publish(ctx)
	if err != nil {
		c.hasFailed = true
		return err
	}
	failpoint.At("commit.after")
	return nil
}

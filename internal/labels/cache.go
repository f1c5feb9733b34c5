package labels

import (
	"context"
	"fmt"
	"sync"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// Cache holds a pipeline's table, and loads it only when it is asked for and has changed. Any goroutine may use it.
// A nil Cache has no labels.
type Cache struct {
	Store state.Store
	Board *health.Board

	mu     sync.Mutex
	digest string
	table  *Table
}

// Table returns the present table. A damaged one is a problem, and counts as none, so that it holds up no alert.
func (c *Cache) Table(ctx context.Context) (*Table, error) {
	const activity = "reading the labels"
	if c == nil {
		return nil, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	digest, err := c.Store.BlobDigest(ctx, state.LabelsBlob)
	if err == nil && digest == c.digest {
		return c.table, nil
	}
	table, digest, err := Load(ctx, c.Store)
	if state.IsUnread(err) {
		return nil, err
	}
	c.table, c.digest = table, digest
	problem := ""
	if err != nil {
		problem = err.Error() + "; store them again with `processor labels FILE`"
	}
	c.Board.Report(activity, health.Problem, problem)
	return c.table, nil
}

// Load returns a pipeline's table, which is nil if it has none, and the digest that tells it from others.
func Load(ctx context.Context, store state.Store) (table *Table, digest string, err error) {
	data, digest, err := store.Blob(ctx, state.LabelsBlob)
	if err != nil || digest == "" {
		return nil, digest, err
	}
	table, err = Parse(string(data))
	if err != nil {
		return nil, digest, fmt.Errorf("the table of labels %w", state.ErrNewer)
	}
	return table, digest, nil
}

package operate

import (
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// Forget asks that the matching series start afresh. While workers run, it waits up to a deadline for them to do it.
func Forget(ctx context.Context, store state.Store, pattern string, deadline time.Time, out io.Writer) error {
	status, err := store.Status(ctx)
	if err != nil {
		return err
	}
	id, err := store.AddForget(ctx, pattern, lastAppliedByAll(status))
	if err != nil {
		return err
	}
	for len(status.Workers) > 0 && time.Now().Before(deadline) {
		if !health.Sleep(ctx, 100*time.Millisecond) {
			break
		}
		status, err = store.Status(ctx)
		if err != nil {
			break // The request is stored, so it will be carried out all the same.
		}
		if lastAppliedByAll(status) >= id {
			fmt.Fprintf(out, "%d series matched %q, and are forgotten\n", countForgotten(status), pattern)
			return nil
		}
	}
	fmt.Fprintf(out, "recorded: each partition forgets %q as soon as a worker runs it\n", pattern)
	return nil
}

// lastAppliedByAll returns the ID of the newest request that every partition has carried out.
func lastAppliedByAll(status *state.Status) int64 {
	id := int64(math.MaxInt64)
	for _, p := range status.Partitions {
		id = min(id, p.Forgot)
	}
	return id
}

func countForgotten(status *state.Status) (series int) {
	for _, p := range status.Partitions {
		series += p.Forgotten
	}
	return series
}

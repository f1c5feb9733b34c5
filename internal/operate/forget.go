package operate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

func Forget(ctx context.Context, store state.Store, pattern string, deadline time.Time) error {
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

package mqtt

import (
	"context"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// keepConnected calls use again whenever it returns, and waits longer each time that it has not lasted.
func keepConnected(ctx context.Context, board *health.Board, activity string, use func() error, report func(error)) {
	const lasting = 10 * time.Second
	defer board.Report(activity, health.Blocked, "")
	var backoff health.Backoff
	for {
		began := time.Now()
		err := use()
		board.Report(activity, health.Link, "")
		if ctx.Err() != nil {
			return
		}
		report(err)
		if time.Since(began) > lasting {
			backoff = health.Backoff{}
		}
		if !health.Sleep(ctx, backoff.Next()) {
			return
		}
	}
}

func clientID(ctx context.Context, b *Broker, store state.Store) (string, error) {
	if b.ClientID != "" {
		return b.ClientID, nil
	}
	return store.MQTTClientID(ctx)
}

// Package publish sends readings into a pipeline, from a file or from simulated sensors.
package publish

import (
	"context"
	"errors"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/shards"
)

// With runs send with a publisher into the pipeline, and waits until the stream has it all.
func With(ctx context.Context, s *settings.Settings, send func(*broker.Publisher) error) error {
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return err
	}
	defer store.Broker.Conn.Close()
	if _, err = store.Broker.Shape(ctx); errors.Is(err, broker.ErrNoPipeline) {
		_, err = store.Broker.Ensure(ctx, s.Adjust(false))
	}
	if err != nil {
		return err
	}
	shards.UpdateBuiltIn(ctx, store.Broker)
	publisher, err := store.Broker.NewPublisher()
	if err != nil {
		return err
	}
	err = send(publisher)
	ctx, cancel := health.Grace(ctx, 3*time.Second)
	defer cancel()
	if unconfirmed := publisher.Wait(ctx); unconfirmed != nil {
		return unconfirmed
	}
	return err
}

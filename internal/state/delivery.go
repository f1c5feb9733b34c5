package state

import (
	"context"

	"fleetfilter/internal/broker"
)

// Delivery is how far a receiver has been given the output stream.
type Delivery struct {
	Done broker.Position `json:"done"`
	// Alerts is how far it has been given the alerts, if those have overtaken the rest.
	Alerts broker.Position `json:"alerts,omitzero"`
}

func (s Store) deliveryKey(receiver string) key { return key{s.Broker.State, "delivery." + receiver} }

// Delivery reads a receiver's progress, which is zero if it is absent or corrupt.
func (s Store) Delivery(ctx context.Context, receiver string) (Delivery, Revision, error) {
	return read[Delivery](ctx, s, s.deliveryKey(receiver))
}

// SwapDelivery moves a receiver's progress from the revision seq.
func (s Store) SwapDelivery(ctx context.Context, receiver string, d Delivery, seq uint64) (uint64, error) {
	return s.swap(ctx, s.deliveryKey(receiver), d, seq)
}

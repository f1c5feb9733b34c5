package state

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
)

// AdoptRestoredStreams gives their identity back to streams that were backed up before their metadata kept it.
// It is in the checkpoints, which were restored with them.
func (s Store) AdoptRestoredStreams(ctx context.Context) error {
	head, rev, err := s.Head(ctx, 0)
	if IsUnread(err) && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if err != nil || !rev.Found {
		return nil
	}
	for stream, identity := range map[string]uint64{s.Broker.Input: head.Position.Stream, s.Broker.Output: head.Output} {
		info, err := s.Broker.Info(ctx, stream)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		// Only a restored stream holds a message that is older than itself.
		first := info.State.FirstTime
		isRestored := info.State.Msgs > 0 && first.Before(info.Created)
		if isRestored && first.UnixNano() >= int64(identity) && !broker.HasIdentity(info) {
			if err := s.Broker.KeepIdentity(ctx, info, identity); err != nil {
				return err
			}
		}
	}
	return nil
}

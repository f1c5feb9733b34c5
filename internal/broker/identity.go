package broker

import (
	"context"
	"log/slog"
	"maps"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"
)

const identityKey = "fleetfilter.identity"

// Identity tells a stream from an earlier one of the same name. It is the time at which the stream was first made.
// The server's own record of that time changes when a stream is restored, so the stream's metadata keeps it.
func Identity(info *jetstream.StreamInfo) uint64 {
	if kept, err := strconv.ParseUint(info.Config.Metadata[identityKey], 10, 64); err == nil {
		return kept
	}
	return uint64(info.Created.UnixNano())
}

// HasIdentity reports whether a stream's metadata keeps its identity.
func HasIdentity(info *jetstream.StreamInfo) bool { return info.Config.Metadata[identityKey] != "" }

// KeepIdentity writes an identity into a stream's metadata.
func (b *Broker) KeepIdentity(ctx context.Context, info *jetstream.StreamInfo, identity uint64) error {
	config := info.Config
	config.Metadata = map[string]string{identityKey: strconv.FormatUint(identity, 10)}
	maps.Copy(config.Metadata, info.Config.Metadata)
	if _, err := b.JS.UpdateStream(ctx, config); err != nil {
		return b.explain(config.Name, err)
	}
	return nil
}

// ensureIdentity only warns of a failure, since a worker needs no right to change streams that are in shape.
func (b *Broker) ensureIdentity(ctx context.Context, stream string) {
	info, err := b.Info(ctx, stream)
	if err == nil && !HasIdentity(info) {
		err = b.KeepIdentity(ctx, info, Identity(info))
	}
	if err != nil {
		slog.Warn("a restored copy of a stream would count as a new one; `processor setup` mends that", "cause", err)
	}
}

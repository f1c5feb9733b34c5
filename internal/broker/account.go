package broker

import (
	"context"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"
)

const megabyte = 1_000_000

// Account is what the NATS account allows the pipeline's streams.
type Account struct {
	Limit            int64 // on all its files; 0 if the account has none
	MaxBytesRequired bool

	free      int64 // for one replica of the pipeline, counting what the pipeline has now
	perStream int64 // the highest limit that a stream may have; 0 if any
}

// Account returns the limits on streams with so many replicas. Own is the bytes that the pipeline's streams hold.
func (b *Broker) Account(ctx context.Context, replicas int, own uint64) (Account, error) {
	info, err := b.JS.AccountInfo(ctx)
	if err != nil {
		return Account{}, fmt.Errorf("reading the NATS account's limits: %w", err)
	}
	tier, isTiered := info.Tiers["R"+strconv.Itoa(replicas)]
	copies := int64(1) // A tier's figures are per replica already.
	if !isTiered {
		tier = info.Tier
		copies = int64(replicas)
	}
	limits := tier.Limits
	others := max(int64(tier.ReservedStore), int64(tier.Store)-int64(own)*copies)
	return Account{
		Limit: max(limits.MaxStore, 0), MaxBytesRequired: limits.MaxBytesRequired,
		free: (limits.MaxStore - others) / copies, perStream: max(limits.StoreMaxStreamBytes, 0),
	}, nil
}

// SuggestedMaxBytes returns a limit under which a generation's streams and checkpoints fit into the account.
func (a Account) SuggestedMaxBytes(g Generation) int64 {
	shares := int64(3)
	if g.IsSharded() {
		shares *= int64(g.Shards + 1)
	}
	suggested := int64(1000 * megabyte)
	if a.Limit > 0 {
		suggested = max(a.free/shares/megabyte, 1) * megabyte
	}
	if a.perStream > 0 {
		return min(suggested, a.perStream)
	}
	return suggested
}

// bucketMaxBytes returns the limit of a bucket's stream, for an account that wants one.
func (b *Broker) bucketMaxBytes(stream string, shape Shape) int64 {
	if stream == "KV_"+b.Leases {
		return min(shape.MaxBytes/10, 4*megabyte)
	}
	return shape.MaxBytes / 2
}

// IsNearlyFull reports whether a stream is so near its own limit that it may refuse a message.
func IsNearlyFull(stream *jetstream.StreamInfo) bool {
	limit := stream.Config.MaxBytes
	return limit > 0 && int64(stream.State.Bytes) > limit-limit/100
}

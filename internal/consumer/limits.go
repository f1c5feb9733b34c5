package consumer

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

const (
	maxBatchBytes   = 2 << 20
	maxMessageBytes = 256 << 10 // of a message of many results
	headerBytes     = 1024      // of max_payload that are left to a message's headers
)

// limits is what the server and the output stream take in one commit.
type limits struct {
	mode         string
	messages     int
	bytes        int
	messageBytes int

	hasFastBatches bool
}

func askLimits(ctx context.Context, store state.Store, output *jetstream.StreamInfo) (limits, error) {
	messages, err := store.Broker.BatchLimit(ctx, store.Broker.Results.Prefix(record.Marker)+"probe")
	payload := store.Broker.Server.Link().MaxPayload
	t := limits{
		mode: store.Broker.Mode(output), messages: messages, bytes: maxBatchBytes,
		messageBytes:   min(maxMessageBytes, max(payload-headerBytes, payload/2)),
		hasFastBatches: output.Config.AllowBatchPublish,
	}
	if room := output.Config.MaxBytes; room > 0 {
		t.bytes = int(min(maxBatchBytes, room/8)) // A batch must fit beside what retention has yet to remove.
	}
	return t, err
}

// allows reports whether a batch that was filled under earlier limits can still be stored.
func (t limits) allows(earlier limits) bool {
	return t.mode == earlier.mode &&
		t.messages >= earlier.messages && t.bytes >= earlier.bytes && t.messageBytes >= earlier.messageBytes
}

package consumer

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

const (
	maxBatchBytes   = 2 << 20
	maxMessageBytes = 256 << 10 // of a message of many results
	headerBytes     = 1024      // of max_payload that are left to a message's headers
)

// batchLimits is what the server and the output stream take in one commit.
type batchLimits struct {
	messages     int
	bytes        int
	messageBytes int
}

func (s *Stage) askLimits(ctx context.Context, output *jetstream.StreamInfo) (batchLimits, error) {
	messages, err := s.Store.BatchLimit(ctx, s.Store.Pipeline.Prefix(record.Marker)+"probe")
	payload := s.Store.Server.Link().MaxPayload
	limits := batchLimits{
		messages: messages, bytes: maxBatchBytes, messageBytes: min(maxMessageBytes, max(payload-headerBytes, payload/2)),
	}
	if room := output.Config.MaxBytes; room > 0 {
		// A batch must fit beside what retention has yet to remove.
		limits.bytes = int(min(maxBatchBytes, room/8))
	}
	return limits, err
}

// checkStillValid gives up what no further try could store: the partitions that are lost, and a batch
// that was filled under wider limits than the server now has. Recovery then fills new batches.
func (s *Stage) checkStillValid(ctx context.Context, b *batch) error {
	if err := s.readMarkers(ctx, b); err != nil {
		return err
	}
	output, err := s.Store.Info(ctx, s.Store.Output)
	if err != nil {
		return err
	}
	now, err := s.askLimits(ctx, output)
	if err != nil {
		return err
	}
	if now.messages < b.limits.messages || now.bytes < b.limits.bytes || now.messageBytes < b.limits.messageBytes {
		for _, m := range b.pending() {
			m.p.lose("the server's limits have changed")
		}
	}
	return nil
}

package consumer

import (
	"context"
	"fmt"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// A fast batch that is stopped leaves its beginning in the stream, and a server that runs out of room
// while it applies an atomic batch keeps a part of it. Either way the batch is torn.
// Its records lie beyond their partitions' markers, so they would be published a second time.
// Whoever is about to do so first makes sure that no earlier try can still arrive, and then
// searches the output stream. Markers carry the floor of that search until
// the torn records are passed, so that a later owner finds them too.

// tornRecords is the records that torn batches have left in the output stream.
type tornRecords struct {
	origins map[record.Origin]bool
	lastSeq uint64 // the last input message that one of them came from
}

func (t *tornRecords) has(origin record.Origin) bool {
	return origin.Seq <= t.lastSeq && t.origins[origin]
}

// findTorn searches the output stream of an identity, after the sequence floor and through ceiling.
func findTorn(ctx context.Context, store state.Store, output, floor, ceiling uint64) (tornRecords, error) {
	batches, err := store.Broker.TornBatches(ctx, output, floor, ceiling)
	if err != nil || len(batches) == 0 {
		return tornRecords{}, err
	}
	input, err := store.Broker.Info(ctx, store.Broker.Input)
	if err != nil {
		return tornRecords{}, err
	}
	torn := tornRecords{origins: map[record.Origin]bool{}}
	var afterHole uint64
	for _, batch := range batches {
		for i, m := range batch.Messages {
			for _, origin := range originsIn(&m, store.Broker.Results) {
				if origin.Seq > input.State.LastSeq {
					continue // It came from input that has since been lost, so no partition would ever pass it.
				}
				torn.origins[origin] = true
				torn.lastSeq = max(torn.lastSeq, origin.Seq)
				if i >= batch.BeforeHole {
					afterHole = m.Seq
				}
			}
		}
	}
	if afterHole != 0 {
		where := store.Broker.Shard.Qualify("output")
		err = store.Report(ctx, state.Fault{Kind: state.OutputReordered, Where: where, Detail: fmt.Sprintf(
			"a full NATS server skipped results before output sequence %d. "+
				"They are published after it, so none is lost "+
				"or doubled, but readers of the stream may get them out of order. "+
				"Set STREAM_MAX_BYTES, or run NATS 2.14.6 or later",
			afterHole)})
	}
	return torn, err
}

// originsIn returns the origins of the records in a message of the output stream.
func originsIn(m *broker.Message, pipeline record.Pipeline) (origins []record.Origin) {
	for decoded, err := range record.Decode(pipeline, m.Subject, m.Data) {
		if err == nil {
			origins = append(origins, decoded.Origin())
		}
	}
	return origins
}

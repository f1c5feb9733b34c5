package broker_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	. "fleetfilter/test/testbed"
)

// marker returns a message that is stored only if the partition's last marker is at the fence.
func marker(p *Pipeline, partition int, fence uint64) *nats.Msg {
	m := nats.NewMsg(p.Pipeline.Numbered(record.Marker, partition))
	m.Data = fmt.Append(nil, "marker", partition)
	broker.Expect(m.Header, fence)
	return m
}

// begin opens a batch with a result for each payload. The server has taken the first when it returns.
func begin(p *Pipeline, payloads ...string) *broker.Batch {
	p.T.Helper()
	batch := p.NewBatch(true)
	for _, payload := range payloads {
		Must(p.T, batch.Add(p.T.Context(), p.Pipeline.Named(record.Filtered, "a"), []byte(payload)))
	}
	return batch
}

// output returns the payloads in the output stream, with a space between them.
func output(p *Pipeline) string {
	p.T.Helper()
	var payloads []string
	for _, m := range p.Messages(p.Output) {
		payloads = append(payloads, string(m.Data))
	}
	return strings.Join(payloads, " ")
}

func TestABatchShowsNothingUntilItsCommitAndThenAllInARow(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	slow := begin(p, "a", "b", "c")
	equal(t, "the stream before any commit", output(p), "")

	_, err := begin(p, "x").Commit(t.Context(), marker(p, 1, 0))
	Must(t, err)
	last, err := slow.Commit(t.Context(), marker(p, 0, 0))
	Must(t, err)
	equal(t, "the stream", output(p), "x marker1 a b c marker0")
	equal(t, "the last sequence", last, 6)
	equal(t, "the batch's length", slow.Len(), 4)
}

func TestAFenceMovesWhileABatchIsOpenAndTheBatchIsRefusedWhole(t *testing.T) {
	t.Parallel()
	for name, moved := range map[string]int{"an inner marker": 0, "the marker that commits": 1} {
		t.Run(name, func(t *testing.T) {
			p := newPipeline(t, NATSConfig{})
			var fences [2]uint64
			stale := begin(p, "old", "old")
			Must(t, stale.AddMessage(t.Context(), marker(p, 0, fences[0])))

			fence, err := p.Publish(t.Context(), p.Output, marker(p, moved, 0))
			Must(t, err)
			_, err = stale.Commit(t.Context(), marker(p, 1, fences[1]))
			Must(t, Unless(errors.Is(err, broker.ErrConflict), "the stale commit gives %v, want a conflict", err))
			equal(t, "the stream after the refusal", output(p), fmt.Sprint("marker", moved))

			fences[moved] = fence
			fresh := begin(p, "new")
			Must(t, fresh.AddMessage(t.Context(), marker(p, 0, fences[0])))
			_, err = fresh.Commit(t.Context(), marker(p, 1, fences[1]))
			Must(t, err)
			equal(t, "the stream", output(p), fmt.Sprint("marker", moved, " new marker0 marker1"))
		})
	}
}

func TestABatchAtTheServersLimitIsStoredAndALongerOneIsRefusedWhole(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{JetStream: "limits { batch { max_msgs: 4 } }"})
	limit, err := p.BatchLimit(t.Context(), p.Pipeline.Prefix(record.Marker)+"probe")
	Must(t, err)
	equal(t, "the limit", limit, 4)

	fence, err := begin(p, "a", "b", "c").Commit(t.Context(), marker(p, 0, 0))
	Must(t, err)
	_, err = begin(p, "d", "e", "f", "g").Commit(t.Context(), marker(p, 0, fence))
	mustMention(t, err, "max_msgs")
	equal(t, "the doubt", broker.DoubtAfter(err), broker.NoDoubt)
	equal(t, "the stream", output(p), "a b c marker0")
}

package notify

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// progress is a term's part in the receiver's document in KV.
type progress struct {
	saved    state.Delivery
	next     state.Delivery // It is saved once a buffer has passed on all before it.
	revision uint64
	savedAt  time.Time
}

// locate takes over the progress. Writing it ends the term of any former owner at its next write.
func (t *term) locate(ctx context.Context) (state.Delivery, error) {
	start, revision, err := t.Store.Delivery(ctx, t.Name)
	if err == nil && start.Done.Seq == 0 && t.StartsLike != "" {
		start, _, err = t.Store.Delivery(ctx, t.StartsLike)
	}
	if err != nil {
		return start, err
	}
	output, err := t.Store.Info(ctx, t.Store.Output)
	if err != nil {
		return start, err
	}
	t.startingEnd = broker.End(output).Seq
	t.clockAhead = time.Until(output.TimeStamp)
	if start.Done.Seq == 0 {
		start.Done = t.firstPosition(output)
		t.history = t.startingEnd
	}
	start.Done, _, err = t.Store.Locate(ctx, t.Store.Output, start.Done)
	if err == nil && start.Alerts.Seq != 0 {
		start.Alerts, _, err = t.Store.Locate(ctx, t.Store.Output, start.Alerts)
	}
	if err != nil {
		return start, err
	}
	t.progress = progress{next: start, revision: revision.Seq}
	return start, t.write(ctx, start)
}

// firstPosition is where a receiver starts that is new to the pipeline.
func (t *term) firstPosition(output *jetstream.StreamInfo) broker.Position {
	start := broker.Position{Stream: broker.Identity(output), Seq: max(output.State.FirstSeq, 1)}
	if !t.StartsAtEnd {
		return start
	}
	end := broker.End(output)
	end.Seq = max(end.Seq-min(t.Overlap, end.Seq), start.Seq)
	return end
}

// reached returns how far the receiver has been given the stream.
func (t *term) reached() state.Delivery {
	if !t.PutsAlertsFirst {
		return state.Delivery{Done: t.lanes[0].done}
	}
	alerts, builtIn := t.lanes[0].done, t.lanes[1].done
	if alerts.Before(builtIn) {
		return state.Delivery{Done: alerts}
	}
	return state.Delivery{Done: builtIn, Alerts: alerts}
}

// save records how far the receiver has passed the stream on.
func (t *term) save(ctx context.Context) error {
	p := &t.progress
	p.savedAt = time.Now()
	reached := t.reached()
	safe := reached
	if buffer, ok := t.Receiver.(Buffer); ok {
		switch oldest, _ := buffer.Oldest(); {
		case oldest < p.next.Done.Seq:
			return nil
		case oldest < reached.Done.Seq:
			safe = p.next
		}
	}
	p.next = reached
	return t.write(ctx, safe)
}

func (t *term) write(ctx context.Context, delivery state.Delivery) (err error) {
	p := &t.progress
	if delivery == p.saved {
		return nil
	}
	p.revision, err = t.Store.SwapDelivery(ctx, t.Name, delivery, p.revision)
	p.saved = delivery
	return err
}

package notify

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// progress is a stint's part in the receiver's document in KV.
type progress struct {
	saved       state.Delivery
	next        state.Delivery // It is saved once a buffer has passed on all before it.
	nextOffered uint64         // how many messages that buffer had been given by then
	revision    uint64
	savedAt     time.Time
}

// locate takes over the progress. Writing it ends the stint of any former owner at its next write.
func (s *stint) locate(ctx context.Context) (state.Delivery, error) {
	start, revision, err := s.storedProgress(ctx, s.store)
	if err != nil {
		return start, err
	}
	output, err := s.store.Broker.Info(ctx, s.store.Broker.Output)
	if err != nil {
		return start, err
	}
	s.startingEnd = broker.End(output).Seq
	s.clockAhead = time.Until(output.TimeStamp)
	if start.Done.Seq == 0 && s.mayBeNew {
		start.Done = s.firstPosition(output)
		s.history = s.startingEnd
	}
	start.Done, _, err = s.store.Broker.Locate(ctx, s.store.Broker.Output, start.Done)
	if err == nil && start.Alerts.Seq != 0 {
		start.Alerts, _, err = s.store.Broker.Locate(ctx, s.store.Broker.Output, start.Alerts)
	}
	if err != nil {
		return start, err
	}
	s.progress = progress{next: start, revision: revision.Seq}
	return start, s.write(ctx, start)
}

// firstPosition is where a receiver starts that is new to the pipeline.
func (s *stint) firstPosition(output *jetstream.StreamInfo) broker.Position {
	start := broker.Position{Stream: broker.Identity(output), Seq: max(output.State.FirstSeq, 1)}
	if !s.StartsAtEnd {
		return start
	}
	end := broker.End(output)
	overlap := min(s.Overlap, end.Seq-start.Seq)
	end.Seq -= overlap
	return end
}

// reached returns how far the receiver has been given the stream.
func (s *stint) reached() state.Delivery {
	if !s.PutsAlertsFirst {
		return state.Delivery{Done: s.lanes[0].done}
	}
	alerts, builtIn := s.lanes[0].done, s.lanes[1].done
	if alerts.Before(builtIn) {
		return state.Delivery{Done: alerts}
	}
	return state.Delivery{Done: builtIn, Alerts: alerts}
}

// passLastMessages moves the lanes to the stream's end, if nothing there is for the receiver. Should those messages
// expire before the next stint, that one could not tell that they held no event, and would report a fault.
// The partitions write their last markers while the follower stops, so it waits a moment for the stream to rest.
func (s *stint) passLastMessages(ctx context.Context) {
	const rest, longest = 150 * time.Millisecond, savePeriod / 2
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	var passed broker.Position
	for {
		end, isClear := s.clearEnd(ctx)
		if !isClear || end == passed {
			return
		}
		for _, l := range s.lanes {
			l.done = broker.Later(l.done, end)
		}
		passed = end
		if !health.Sleep(ctx, rest) {
			return
		}
	}
}

// clearEnd returns the stream's end, and whether it is certain that the receiver has had all of its messages up to it.
func (s *stint) clearEnd(ctx context.Context) (end broker.Position, isClear bool) {
	b := s.store.Broker
	from := s.reached().Done
	output, err := b.Info(ctx, b.Output)
	if err != nil {
		return end, false
	}
	end = broker.End(output)
	for _, subject := range s.filters {
		next, err := b.Next(ctx, b.Output, subject, from.Seq)
		if err != nil || next != nil {
			return end, false
		}
	}
	// The search has missed whatever was removed before it ended.
	output, err = b.Info(ctx, b.Output)
	if err != nil {
		return end, false
	}
	return end, broker.Identity(output) == from.Stream && output.State.FirstSeq <= from.Seq
}

// save records how far the receiver has passed the stream on.
func (s *stint) save(ctx context.Context) error {
	p := &s.progress
	p.savedAt = time.Now()
	reached := s.reached()
	offered := s.offered.Load()
	safe := reached
	if buffer, ok := s.Receiver.(Buffer); ok {
		oldest, _ := buffer.Oldest()
		switch {
		case oldest <= p.nextOffered:
			return nil
		case oldest <= offered:
			safe = p.next
		}
	}
	p.next = reached
	p.nextOffered = offered
	return s.write(ctx, safe)
}

func (s *stint) write(ctx context.Context, delivery state.Delivery) (err error) {
	p := &s.progress
	if delivery == p.saved {
		return nil
	}
	p.revision, err = s.store.SwapDelivery(ctx, s.Name, delivery, p.revision)
	p.saved = delivery
	return err
}

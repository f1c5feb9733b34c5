package notify

import (
	"context"
	"time"

	"fleetfilter/internal/broker"
)

// mostAtOnce bounds what a receiver is offered in one call.
const mostAtOnce = 500

// lane is one reading of the stream, which delivers some of its messages in order and passes over the others.
type lane struct {
	isMine  func(subject string) bool
	reader  *broker.Reader
	done    broker.Position
	taken   []broker.Message // as the reader gave it
	waiting []broker.Message // the rest of that
}

func (l *lane) delivers(m *broker.Message) bool { return m.Subject != "" && l.isMine(m.Subject) }

// advance moves to the next message that is to be delivered, if the reader has one.
// It calls reportGap before it moves past messages that were removed unread.
func (l *lane) advance(ctx context.Context, reportGap func(*broker.Message) error) error {
	for {
		for len(l.waiting) > 0 {
			m := &l.waiting[0]
			if m.Removed > 0 {
				if err := reportGap(m); err != nil {
					return err
				}
				m.Removed = 0
			}
			if l.delivers(m) {
				return nil
			}
			l.pass()
		}
		l.awaitRestOfBurst(ctx)
		var err error
		l.taken, err = l.reader.Take(l.taken)
		l.waiting = l.taken
		if len(l.taken) == 0 {
			return err
		}
	}
}

// awaitRestOfBurst lets the lane of alerts get through a flood without a slow delivery after each part of it.
func (l *lane) awaitRestOfBurst(ctx context.Context) {
	const pause = 100 * time.Millisecond
	if len(l.taken) < mostAtOnce {
		return
	}
	select {
	case <-l.reader.Ready():
	case <-time.After(pause):
	case <-ctx.Done():
	}
}

// pass counts the first waiting message as done.
func (l *lane) pass() {
	m := &l.waiting[0]
	l.done.Seq = max(l.done.Seq, m.Seq+1)
	l.done.At = max(l.done.At, m.At)
	l.waiting = l.waiting[1:]
}

// appendOffer appends the next messages to deliver, up to the next gap.
func (l *lane) appendOffer(offer []broker.Message) []broker.Message {
	for _, m := range l.waiting {
		if len(offer) >= mostAtOnce || m.Removed > 0 {
			break
		}
		if l.delivers(&m) {
			offer = append(offer, m)
		}
	}
	return offer
}

// passDelivered moves past so many of the messages that were offered.
func (l *lane) passDelivered(count int) {
	for count > 0 {
		if l.delivers(&l.waiting[0]) {
			count--
		}
		l.pass()
	}
}

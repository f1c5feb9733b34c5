package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// course reads one output stream for a subscription, in a goroutine of its own.
type course struct {
	broker     *broker.Broker // of its shard
	stream     int
	at         broker.Position // after all that it has delivered
	deliveries chan<- delivery
	// mayStartLater says that a hole before its first message is no gap. Retention moves a stream's start all the time.
	mayStartLater bool

	workedAt time.Time
	backoff  health.Backoff

	// What it was told when it last came to a hole.
	erasures state.Erasures
	first    uint64 // of the stream
	askedAt  time.Time
}

// delivery is a course's next messages, or some news.
type delivery struct {
	stream   int
	messages []broker.Message

	moveTo    *broker.Position
	err       error
	isLast    bool // The stream has given way to others, and has been read to its end.
	hasFailed bool // The course has given up.
}

// errEnded ends a course whose stream has nothing more, and never will.
var errEnded = errors.New("the stream has ended")

// after returns the position that follows a message.
func after(at broker.Position, m *broker.Message) broker.Position {
	return broker.Position{Stream: at.Stream, Seq: m.Seq + 1, At: max(m.At, at.At)}
}

func (c *course) run(ctx context.Context) {
	c.noteWorking()
	for ctx.Err() == nil {
		err := c.read(ctx)
		switch {
		case errors.Is(err, errEnded):
			c.deliver(ctx, delivery{isLast: true})
			return
		case errors.Is(err, jetstream.ErrStreamNotFound) && c.broker.Layout().IsRetired(c.broker.Shard.Generation):
			err = fmt.Errorf("%w: the stream %s is gone", ErrGap, c.broker.Output)
			c.deliver(ctx, delivery{isLast: true, err: err})
			return
		case c.broker.Conn.IsClosed() || time.Since(c.workedAt) > patience:
			c.deliver(ctx, delivery{hasFailed: true, err: fmt.Errorf("reading the output: %w", err)})
			return
		}
		health.Sleep(ctx, c.backoff.Next())
	}
}

func (c *course) noteWorking() {
	c.workedAt = time.Now()
	c.backoff = health.Backoff{}
}

func (c *course) deliver(ctx context.Context, d delivery) {
	d.stream = c.stream
	select {
	case c.deliveries <- d:
		c.workedAt = time.Now() // The time that the caller took is no outage.
	case <-ctx.Done():
	}
}

// moveTo takes the course and its subscription to a position, with an error if that skips anything.
func (c *course) moveTo(ctx context.Context, at broker.Position, why error) {
	if at != c.at || why != nil {
		c.at = at
		c.deliver(ctx, delivery{moveTo: &at, err: why})
	}
}

// read delivers messages until anything is in doubt.
func (c *course) read(ctx context.Context) error {
	from, err := c.locate(ctx)
	if err != nil {
		return err
	}
	reader, err := c.broker.Read(ctx, c.broker.Output, from, nil)
	if err != nil {
		return err
	}
	defer reader.Close()
	idle := time.NewTicker(time.Second)
	defer idle.Stop()
	for checked := c.at; err == nil; {
		select {
		case <-reader.Ready():
			messages, ended := reader.Take(nil)
			err = errors.Join(c.pass(ctx, messages), ended)
		case <-idle.C:
			if c.at == checked {
				err = c.checkEnd(ctx)
			}
			checked = c.at
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// locate returns where to read from, and reports a stream that is no longer the one of the position.
func (c *course) locate(ctx context.Context) (broker.Position, error) {
	found, damage, err := c.broker.Locate(ctx, c.broker.Output, c.at)
	switch {
	case err != nil:
		return found, err
	case damage != broker.Intact:
		c.moveTo(ctx, found, fmt.Errorf("%w: %s", ErrRemade, c.broker.Output))
	default:
		c.moveTo(ctx, found, nil)
	}
	return found, nil
}

// pass delivers messages, and the gaps between them.
func (c *course) pass(ctx context.Context, messages []broker.Message) error {
	for len(messages) > 0 {
		if err := c.passHole(ctx, &messages[0]); err != nil {
			return err
		}
		count := 1
		for count < len(messages) && messages[count].Removed == 0 {
			count++
		}
		if messages[0].Subject != "" {
			c.at = after(c.at, &messages[count-1])
			c.mayStartLater = false
			c.deliver(ctx, delivery{messages: messages[:count]})
		} else {
			count = 1
		}
		messages = messages[count:]
		c.noteWorking()
	}
	return nil
}

// passHole moves over what was removed before a message. One with no subject stands for a hole's last message.
func (c *course) passHole(ctx context.Context, m *broker.Message) error {
	if m.Removed == 0 {
		return nil
	}
	next := broker.Position{Stream: c.at.Stream, Seq: m.Seq, At: c.at.At}
	if m.Subject == "" {
		next.Seq++
	}
	isLoss, err := c.isLoss(ctx, next.Seq)
	switch {
	case err != nil:
		return err
	case isLoss:
		c.moveTo(ctx, next, fmt.Errorf("%w: messages %d to %d of %s", ErrGap, c.at.Seq, next.Seq-1, c.broker.Output))
	default:
		c.moveTo(ctx, next, nil)
	}
	return nil
}

// isLoss reports whether the hole from the position up to a sequence is more than erased sensors.
func (c *course) isLoss(ctx context.Context, next uint64) (bool, error) {
	if c.mayStartLater || c.explainsMiddle(next) {
		return false, nil
	}
	output, err := c.broker.Info(ctx, c.broker.Output)
	if err != nil {
		return false, err
	}
	erasures, err := state.Store{Broker: c.broker}.Erasures(ctx)
	if state.IsUnread(err) {
		return false, err
	}
	c.erasures, c.first, c.askedAt = erasures, output.State.FirstSeq, time.Now()
	if c.first > c.at.Seq {
		return !erasures.ExplainsStart(c.broker.Output, c.at.Stream, c.at.Seq, next), nil
	}
	return !c.explainsMiddle(next), nil
}

// explainsMiddle goes by what the course has lately been told, since an erasure can leave a great many holes.
func (c *course) explainsMiddle(next uint64) bool {
	isFresh := time.Since(c.askedAt) < 100*time.Millisecond
	return isFresh && c.first <= c.at.Seq && c.erasures.Explains(c.broker.Output, c.at.Stream, next-c.at.Seq, next)
}

// checkEnd returns errEnded once the stream has given way to those of another number of shards, and is read.
func (c *course) checkEnd(ctx context.Context) error {
	layout, err := c.broker.RefreshLayout(ctx)
	if err != nil {
		return err
	}
	output, err := c.broker.Info(ctx, c.broker.Output)
	if err != nil || c.at.Seq <= output.State.LastSeq {
		return err
	}
	if layout.Current.Since > c.broker.Shard.Since {
		return errEnded
	}
	c.noteWorking()
	return nil
}

package notify

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// course is a follower's way through the output stream of one shard.
type course struct {
	*Follower
	store   state.Store
	board   *health.Board
	filters []string // the follower's subjects, as that stream has them
	// mayBeNew says that a receiver with no progress here is new to the pipeline, and has not come from an older stream.
	mayBeNew bool
	// markRead says that the receiver has been given all that it will get from this stream. It may be called again.
	markRead func()

	waitingSince atomic.Int64 // when the oldest message that waits was stored, by this worker's clock; 0 if none waits
	history      uint64       // the stream's next sequence when the receiver was new, if that was in this run
}

func (f *Follower) newCourse(b *broker.Broker, mayBeNew bool, markRead func()) *course {
	c := &course{
		Follower: f, store: state.Store{Broker: b}, board: f.Board.Within(b.Shard.Name()),
		mayBeNew: mayBeNew, markRead: markRead,
	}
	for _, subject := range f.Subjects {
		c.filters = append(c.filters, string(b.Results)+strings.TrimPrefix(subject, string(b.Pipeline)))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.courses == nil {
		f.courses = map[*course]bool{}
	}
	f.courses[c] = true
	return c
}

// run ends with ctx, or when the stream is retired and all of it is passed on.
func (c *course) run(ctx context.Context) {
	defer c.markRead()
	defer c.leave()
	defer c.board.Clear()
	var backoff health.Backoff
	for health.Sleep(ctx, backoff.Next()) && c.isReadable() {
		began := time.Now()
		err := (&stint{course: c}).run(ctx)
		if err == nil {
			return
		}
		slog.Debug(c.activity()+" starts again", "cause", err)
		if time.Since(began) > longestWait {
			backoff = health.Backoff{}
		} else if ctx.Err() == nil {
			c.board.Report(c.activity(), health.Problem, err.Error())
		}
	}
}

func (c *course) isReadable() bool {
	b := c.store.Broker
	return slices.ContainsFunc(b.Layout().Readable(), b.Shard.Is)
}

func (c *course) leave() {
	c.setBehind(false)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.courses, c)
}

// setBehind holds a buffer for as long as any course is behind.
func (c *course) setBehind(isBehind bool) {
	buffer, isBuffer := c.Receiver.(Buffer)
	if !isBuffer {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.courses[c] = isBehind
	buffer.Hold(slices.Contains(slices.Collect(maps.Values(c.courses)), true))
}

// present gives messages of the stream the subjects and sequences that the receiver expects.
func (c *course) present(messages []broker.Message) {
	b := c.store.Broker
	_, isBuffer := c.Receiver.(Buffer)
	for i := range messages {
		m := &messages[i]
		if b.Shard.IsSharded() {
			m.Subject = string(b.Pipeline) + strings.TrimPrefix(m.Subject, string(b.Results))
		}
		if isBuffer {
			m.Seq = c.offered.Add(1)
		}
	}
}

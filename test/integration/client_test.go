package integration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/client"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func clientOf(p *Pipeline) *client.Client { return client.New(p.Conn, client.Options{}) }

func subscribe(p *Pipeline, pattern string, from client.Cursor) *client.Subscription {
	p.T.Helper()
	s, err := clientOf(p).Subscribe(p.T.Context(), pattern, from)
	Must(p.T, err)
	p.T.Cleanup(s.Close)
	return s
}

func nextOf(t *testing.T, s *client.Subscription) (client.Record, error) {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	return s.Next(ctx)
}

func nextResult(t *testing.T, s *client.Subscription) *client.Result {
	t.Helper()
	for {
		item, err := nextOf(t, s)
		Must(t, err)
		if item.Result != nil {
			return item.Result
		}
	}
}

func TestWhatAClientPublishesComesBackTypedUnderItsOwnNames(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "RULES_FILE="+File(t, "rules.yaml",
		WalkRules+"alerts: [{name: high, match: '*.id', above: 5, judge: value, labels: {a: b}}]"))
	p.Worker()
	c, s := clientOf(p), subscribe(p, "a b.>", "")
	at := time.Now().UTC().Truncate(time.Second).Add(123)
	Must(t, c.Publish(t.Context(), "other", client.Reading{Value: 1}))
	Must(t, c.Publish(t.Context(), "a b", client.Reading{Field: "id", Time: at, Value: 7, Variance: 4, Unit: "°C"},
		client.Reading{Field: "time", Value: math.NaN()}))
	r := nextResult(t, s)
	Equal(t, "the first", []any{r.Series(), r.Time, r.Estimate, r.Variance, r.Unit, r.Status},
		[]any{"a b.id", at, 7.0, 4.0, "°C", client.OK})
	r = nextResult(t, s)
	Equal(t, "the second", []any{r.Field, r.Time, r.Status}, []any{"time", r.Origin.Received, client.Missing})
	item, err := nextOf(t, s)
	Must(t, err)
	Equal(t, "the event", []any{item.Event.Series(), item.Event.Kind, item.Event.IsFiring, item.Event.Labels},
		[]any{"a b.id", "high", true, map[string]string{"a": "b"}})
	latest, err := c.Current(t.Context(), "a b.id")
	Must(t, err)
	equal(t, "current values", len(latest), 1)

	MustFail(t, c.Publish(t.Context(), "", client.Reading{}), "has no name")
	MustFail(t, c.Publish(t.Context(), "a", make([]client.Reading, 100_000)...), "maximum payload")
	_, err = c.Subscribe(t.Context(), ">.a", "")
	MustFail(t, err, "must come last")
	_, err = client.New(p.Conn, client.Options{Pipeline: "absent"}).Subscribe(t.Context(), ">", "")
	MustFail(t, err, "does not exist")
}

func TestASubscriptionResumesAtAnyRecordThroughChangesOfModeAndShards(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "OUTPUT_MODE=batches")
	p.Worker()
	next := Walks(20, 3)
	var copied []byte
	var cursor client.Cursor
	follow := func(count int) {
		for count > 0 {
			s := subscribe(p, "sim.*", cursor)
			for range min(count, 37) {
				copied = fmt.Appendf(copied, "%s\n", nextResult(t, s).JSON)
				count--
			}
			s.Close()
			cursor = s.Cursor()
		}
	}
	p.Feed(next, 300)
	follow(200)
	setShards(p, 3, p.NATS)
	p.Feed(next, 300)
	Run(t, append(p.Env, "OUTPUT_MODE=readings"), "", "setup").OK(t)
	setShards(p, 2, p.NATS)
	p.Feed(next, 300)
	inOldStreams := cursor
	follow(700)
	p.Drain()
	Must(t, checker.Gather(p).CheckCopy(copied))

	deleteRetired(p)
	_, err := nextOf(t, subscribe(p, ">", inOldStreams))
	Must(t, Unless(errors.Is(err, client.ErrGap), "got %v", err))
}

func TestASnapshotAndItsCursorLeaveNothingOutAndGiveNothingTwice(t *testing.T) {
	t.Parallel()
	for _, shards := range []int{1, 3} {
		server := StartNATSWith(t, NATSConfig{Mappings: MappingFor(shards)})
		p := NewOn(t, server, noDatabase, fmt.Sprint("SHARDS=", shards))
		p.Worker().AwaitReady()
		p.Worker().AwaitReady()
		p.Feed(Walks(30, 7), 30) // The first of what follows are duplicates of these.
		p.Drain()
		stop := keepSending(p)
		followers := map[string]string{} // what came after each result
		for range 8 {
			latest, cursor, err := clientOf(p).Snapshot(t.Context(), "sim.*")
			Must(t, err)
			equal(t, "series", len(latest), 30)
			waiting := map[string]string{}
			for _, r := range latest {
				waiting[r.Sensor] = string(r.JSON)
			}
			for s := subscribe(p, "sim.*", cursor); len(waiting) > 0; {
				if r := nextResult(t, s); waiting[r.Sensor] != "" && r.Status != client.Duplicate {
					followers[waiting[r.Sensor]] = string(r.JSON)
					delete(waiting, r.Sensor)
				}
			}
		}
		stop()
		before := map[string]string{}
		for _, line := range checker.Verify(p).Results() {
			sensor, _, _ := strings.Cut(string(line), ",")
			if strings.Contains(string(line), "duplicate") {
				continue
			}
			if followers[before[sensor]] == string(line) {
				delete(followers, before[sensor])
			}
			before[sensor] = string(line)
		}
		Equal(t, "results that were not followed by their successors", followers, map[string]string{})
	}
}

func TestASubscriptionTellsAnErasureFromALossAndFromANewStream(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "PARTITIONS=1")
	p.Worker().AwaitReady()
	p.Drain()
	stream, err := p.JS.Stream(t.Context(), p.Output)
	Must(t, err)
	start, err := clientOf(p).End(t.Context())
	Must(t, err)
	for i := range 6 {
		p.Send("secret", "1")
		p.Send("kept", fmt.Sprint(i))
	}
	p.Send("kept.*", "rubbish") // This gives the other partition a newer marker.
	p.Drain()
	// So the erasure takes the stream's first message too.
	Must(t, stream.Purge(t.Context(), jetstream.WithPurgeSequence(stream.CachedInfo().State.LastSeq+1)))
	p.Run("erase", "--yes", "secret")
	s := subscribe(p, ">", start)
	for i := range 6 {
		equal(t, "a value", nextResult(t, s).Value, float64(i))
	}

	unread := subscribe(p, ">", "").Cursor()
	kept, err := p.Last(t.Context(), p.Output, "sensors.filtered.kept")
	Must(t, err)
	Must(t, stream.Purge(t.Context(), jetstream.WithPurgeSequence(kept.Seq)))
	behind := subscribe(p, ">", start)
	_, err = nextOf(t, behind)
	Must(t, Unless(errors.Is(err, client.ErrGap), "got %v", err))
	_, err = nextOf(t, subscribe(p, ">", unread))
	Must(t, Unless(errors.Is(err, client.ErrGap), "from a cursor before the first record: got %v", err))
	equal(t, "the value after the gap", nextResult(t, behind).Value, 5)
	equal(t, "the oldest value", nextResult(t, subscribe(p, ">", "")).Value, 5)

	Must(t, p.JS.DeleteStream(t.Context(), p.Output))
	p.Send("kept", "6")
	for err = nil; err == nil; {
		_, err = nextOf(t, s)
	}
	Must(t, Unless(errors.Is(err, client.ErrRemade), "got %v", err))
	equal(t, "the value in the new stream", nextResult(t, s).Value, 6)
}

func TestTheExampleSubscribersNeitherRepeatNorSkip(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	w := p.Worker()
	next := Walks(20, 1)
	p.Feed(next, 600)
	p.Drain()
	Run(t, append(p.Env, "OUTPUT_MODE=batches"), "", "setup").OK(t)
	goFile, nodeFile := filepath.Join(t.TempDir(), "results"), filepath.Join(t.TempDir(), "results")
	subscribers := map[string]*Process{
		goFile:   Start(t, p.Env[:1], Build(t, "subscriber", "./examples/subscriber"), "-position="+goFile+".at", "-out="+goFile),
		nodeFile: Start(t, p.Env[:1], "node", filepath.Join(Root(), "examples", "node", "subscriber.js"), nodeFile),
	}
	for range 4 {
		time.Sleep(200 * time.Millisecond) // The one in Go saves its position only so often.
		p.Feed(next, 200)
		e := checker.Verify(p)
		for file := range subscribers {
			Eventually(t, Patience, func() error {
				copied, _ := os.ReadFile(file)
				return e.CheckCopy(copied)
			})
		}
		p.Feed(next, 200)
		for file, subscriber := range subscribers {
			subscriber.Kill()
			copied, err := os.ReadFile(file)
			Must(t, errors.Join(err, os.WriteFile(file, append(copied, `{"written just before the kill`...), 0o600)))
			subscriber.Start()
		}
	}
	for _, subscriber := range subscribers {
		subscriber.Kill()
	}
	p.Feed(next, 100)
	w.Stop()
	stream, err := p.JS.Stream(t.Context(), p.Output)
	Must(t, err)
	Must(t, stream.Purge(t.Context(), jetstream.WithPurgeKeep(1)))
	for _, subscriber := range subscribers {
		subscriber.Start()
		subscriber.AwaitLog("removed unread")
	}
}

package worker_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

const partitions = 4

func newPipeline(t *testing.T, settings ...string) *Pipeline {
	t.Helper()
	rulesFile := "RULES_FILE=" + File(t, "rules.yaml", WalkRules)
	return New(t, append(settings, rulesFile, fmt.Sprint("PARTITIONS=", partitions))...)
}

// member is a worker that runs in this process, with connections of its own.
type member struct {
	*worker.Worker
	id   string
	stop func() // It returns when the worker has left.
}

// join starts a worker, and waits until it is ready.
func join(p *Pipeline, others ...*member) *member {
	t := p.T
	t.Helper()
	shape, err := p.Shape(t.Context())
	Must(t, err)
	set, err := rules.Parse(WalkRules)
	Must(t, err)
	board := &health.Board{}
	board.Report(worker.Starting, health.Blocked, "the worker has yet to take up its work")
	m := &member{Worker: worker.New(consumer.Config{
		Store: Attach(t, p.NATS.URL(), "off").Store, Board: board, Shape: shape, Rules: set,
		CheckpointInterval: 200 * time.Millisecond,
		// These are the program's defaults, which the checker takes for granted.
		Limits: fleet.Limits{MaxSeries: 2_000_000, ForgetAfter: 720 * time.Hour},
	}, p.DB == nil)}
	if p.DB != nil {
		m.SetDatabase(openDatabase(p))
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		err := m.Run(ctx)
		if err != nil {
			t.Error(err)
		}
	})
	m.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(m.stop)
	Eventually(t, Patience, func() error {
		roster, err := p.Roster(t.Context())
		for _, other := range others {
			delete(roster.Workers, other.id)
		}
		for id := range roster.Workers {
			m.id = id
		}
		return Unless(m.id != "" && board.Ready(), "the worker is not ready: %v (%v)", board.Problems(), err)
	})
	return m
}

func openDatabase(p *Pipeline) *database.DB {
	p.T.Helper()
	options, err := database.Options(p.ClickHouse.DSN, "")
	Must(p.T, err)
	db, err := database.Open(options, database.Schema{Pipeline: string(p.Pipeline)})
	Must(p.T, err)
	p.T.Cleanup(func() { _ = db.Close() })
	return db
}

// awaitEvenShares waits until the members hold equally many partitions, and each marker is its lease holder's.
func awaitEvenShares(p *Pipeline, members ...*member) {
	p.T.Helper()
	want := map[string]int{}
	for _, m := range members {
		want[m.id] = partitions / len(members)
	}
	Eventually(p.T, Patience, func() error {
		roster, err := p.Roster(p.T.Context())
		if err != nil {
			return err
		}
		got := map[string]int{}
		for n := range partitions {
			marker, _, err := p.Marker(p.T.Context(), n)
			if err != nil || marker.Owner != roster.Leases[n] {
				return fmt.Errorf("%q runs partition %d, and %q leases it (%v)", marker.Owner, n, roster.Leases[n], err)
			}
			got[marker.Owner]++
		}
		return Unless(maps.Equal(got, want), "the shares are %v, want %v", got, want)
	})
}

func rosterOf(p *Pipeline) state.Roster {
	p.T.Helper()
	roster, err := p.Roster(p.T.Context())
	Must(p.T, err)
	return roster
}

func verify(p *Pipeline, records int) {
	p.T.Helper()
	got := len(checker.Verify(p).Output)
	Must(p.T, Unless(got == records, "%d records, want %d", got, records))
}

func TestASecondWorkerJoinsGetsHalfAndTakesOverAllWhenTheFirstLeaves(t *testing.T) {
	t.Parallel()
	p := newPipeline(t)
	next := Walks(40, 1)
	first := join(p)
	awaitEvenShares(p, first)
	p.Feed(next, 400)

	second := join(p, first)
	p.Feed(next, 400)
	awaitEvenShares(p, first, second)
	p.AwaitRows(800)

	p.Feed(next, 400)
	first.stop()
	// A worker that leaves frees its leases itself, so nobody waits for them to expire.
	leases := rosterOf(p).Leases
	Must(t, Unless(!slices.Contains(slices.Collect(maps.Values(leases)), first.id), "leases stay: %v", leases))
	p.Feed(next, 400)
	awaitEvenShares(p, second)
	verify(p, 1600)
	holder := rosterOf(p).Leases[state.SinkUnit]
	Must(t, Unless(holder == second.id, "the sink is leased to %q, want %q", holder, second.id))
}

func TestAWorkerDiesWithItsLeasesAndTheOtherTakesThemOver(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, "CLICKHOUSE_DSN=off")
	next := Walks(40, 1)
	first := join(p)
	second := join(p, first)
	awaitEvenShares(p, first, second)
	p.Feed(next, 400)

	first.Store().Broker.Conn.Close()
	first.stop()
	p.Feed(next, 400)
	awaitEvenShares(p, second)
	verify(p, 800)
	_, isListed := rosterOf(p).Workers[first.id]
	Must(t, Unless(!isListed, "the dead worker is still in the roster"))
}

func TestTwoWorkersShareTheSeriesAndEitherSurveysThemAll(t *testing.T) {
	t.Parallel()
	// The limit is so low that each worker's answer comes in several parts.
	server := StartNATS(t, "max_payload: 8KB")
	p := NewOn(t, server, "CLICKHOUSE_DSN=off", fmt.Sprint("PARTITIONS=", partitions))
	first := join(p)
	second := join(p, first)
	awaitEvenShares(p, first, second)
	const sensors = 150
	p.Feed(Walks(sensors, 1), sensors)
	var want []string
	for i := range sensors {
		want = append(want, fmt.Sprintf("sim.%03d", i))
	}
	for _, m := range []*member{first, second} {
		Eventually(t, Patience, func() error {
			page, silent, err := m.List(t.Context(), &listing.Query{Sort: "name", Limit: listing.MaxPage})
			var got []string
			for _, row := range page.Rows {
				got = append(got, row.Sensor)
			}
			return Unless(silent == 0 && slices.Equal(got, want), "%d are silent, and got %v (%v)", silent, got, err)
		})
	}
}

func TestAVersionThatFallsIsRaisedAgainAtOnce(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, "CLICKHOUSE_DSN=off")
	join(p)
	_, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) { shape.Version-- })
	Must(t, err)
	// An upgrade would wait for 30 s.
	Eventually(t, 20*time.Second, func() error {
		shape, err := p.Shape(t.Context())
		return Unless(shape.Version == broker.ShapeVersion, "the version is %d (%v)", shape.Version, err)
	})
}

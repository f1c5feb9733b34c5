package sink_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// rig is a pipeline on real servers, whose filter stage runs only while a test publishes.
type rig struct {
	*Pipeline
	db      *database.DB
	next    func() simulate.Sample
	records int // This counts what has been published.
}

func newRig(t *testing.T, mode string, prepare ...func(dir string)) *rig {
	t.Helper()
	server, tables := StartNATS(t), StartClickHouse(t, prepare...)
	p := Attach(t, server.URL(), tables.DSN,
		"PARTITIONS=1", "OUTPUT_MODE="+mode, "RULES_FILE="+File(t, "rules.yaml", WalkRules))
	p.NATS = server
	p.ClickHouse = tables
	p.Run("setup")
	options, err := database.Options(p.ClickHouse.DSN, "")
	Must(t, err)
	db, err := database.Open(options, database.Schema{Pipeline: string(p.Pipeline)})
	Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return &rig{Pipeline: p, db: db, next: Walks(5, 1)}
}

// runUntilStopped runs a stage, and returns a function that ends it and waits for it.
func runUntilStopped(t testing.TB, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// publish has the real filter stage add 100 results and 2 rejections to the output stream.
func (r *rig) publish() {
	t := r.T
	t.Helper()
	r.Send("broken", "no number")
	r.Feed(r.next, 100)
	last := r.Send("broken", "{")
	r.records += 102
	shape, err := r.Shape(t.Context())
	Must(t, err)
	set, err := rules.Parse(WalkRules)
	Must(t, err)
	stage := consumer.New(consumer.Config{
		Store: r.Store, Board: &health.Board{}, Worker: "filter", Shape: shape, Rules: set,
		CheckpointInterval: time.Hour,
		// These are the program's defaults, which the checker takes for granted.
		Limits: fleet.Limits{MaxSeries: 2_000_000, ForgetAfter: 720 * time.Hour},
	})
	stage.Assign([]int{0}, nil)
	stop := runUntilStopped(t, stage.Run)
	defer stop()
	Eventually(t, Patience, func() error {
		marker, _, err := r.Marker(t.Context(), 0)
		return Unless(marker.Position.Seq > last, "the filter stage is at %d (%v)", marker.Position.Seq, err)
	})
}

// insertion is an insert on its way to ClickHouse.
type insertion struct {
	table string
	rows  sink.Rows
	send  func(sink.Rows) error
	conn  *nats.Conn // This is the sink's own connection to NATS.
}

// tap is the real database, with a hook that may delay an insert or drop its reply.
type tap struct {
	sink.Database
	conn *nats.Conn
	hook func(insertion) error
}

func (db tap) Insert(ctx context.Context, table database.Table, token string, rows sink.Rows) error {
	// An insert that is on its way arrives even if its sink has ended meanwhile.
	send := func(rows sink.Rows) error { return db.Database.Insert(context.WithoutCancel(ctx), table, token, rows) }
	return db.hook(insertion{table: table.Name, rows: rows, send: send, conn: db.conn})
}

func undisturbed(in insertion) error { return in.send(in.rows) }

// startSink runs a sink whose inserts go through a hook.
func (r *rig) startSink(hook func(insertion) error) (stop func()) {
	r.T.Helper()
	store := Attach(r.T, r.NATS.URL(), "off").Store
	board := &health.Board{}
	tables := sink.ClickHouse{DB: r.db, Pipeline: store.Broker.Pipeline, Board: board}
	s := &sink.Sink{Store: store, DB: tap{tables, store.Broker.Conn, hook}, Board: board, Shortcut: sink.NewShortcut()}
	return runUntilStopped(r.T, s.Run)
}

func (r *rig) progress() state.Progress {
	r.T.Helper()
	progress, _, err := r.Progress(r.T.Context())
	Must(r.T, err)
	return progress
}

// verify waits until the whole stream is noted as done, and then wants exactly one equal row for each record.
func (r *rig) verify() {
	t := r.T
	t.Helper()
	output, err := r.Info(t.Context(), r.Output)
	Must(t, err)
	Eventually(t, Patience, func() error {
		progress, _, err := r.Progress(t.Context())
		isDone := progress.Done.Seq > output.State.LastSeq && progress.Pending == broker.Position{}
		return Unless(isDone, "the sink is at %+v of %d (%v)", progress, output.State.LastSeq, err)
	})
	evidence := checker.Gather(r.Pipeline)
	Must(t, evidence.Check())
	Must(t, Unless(len(evidence.Table) == r.records, "%d rows for %d records", len(evidence.Table), r.records))
}

func await(t *testing.T, event <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-event:
	case <-time.After(Patience):
		t.Fatalf("waited in vain until %s", what)
	}
}

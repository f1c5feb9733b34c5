package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/sink/database"
	. "fleetfilter/test/testbed"
)

// Each test here puts one question to a model and to the real server, and wants the same answer from both.

func pinnedStream(oldest bool) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: "S", Subjects: []string{"s.>"}, AllowAtomicPublish: true, AllowBatchPublish: !oldest,
	}
}

const pinnedBatchLimit = 5

// side is the model or the real server, with ways to hurt it.
type side struct {
	broker.Server
	t *testing.T
	// commitWithoutRoom commits a batch on a server that has room for its small messages, and for one of its large
	// ones.
	commitWithoutRoom func(last *nats.Msg, lacksRoom func(i int) bool) string
	restart           func()
}

func onBothSides(t *testing.T, oldest bool, want string, ask func(s side) string) {
	t.Helper()
	t.Parallel()
	for name, s := range map[string]side{"the model": modelSide(t, oldest), "NATS": realSide(t, oldest)} {
		if got := ask(s); got != want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}

func modelSide(t *testing.T, oldest bool) side {
	w := &world{jetStream: newJetStream(pinnedBatchLimit, pinnedStream(oldest))}
	s := side{Server: connection{process: w.newProcess(""), isUnhurried: true}, t: t, restart: w.jetStream.restart}
	s.commitWithoutRoom = func(last *nats.Msg, lacksRoom func(int) bool) string {
		return describe(w.jetStream.publish(last, tear{lacksRoom: lacksRoom, goesOn: oldest}))
	}
	return s
}

func realSide(t *testing.T, oldest bool) side {
	limit := fmt.Sprintf("limits { batch { max_msgs: %d } }", pinnedBatchLimit)
	server := StartNATSWith(t, NATSConfig{Oldest: oldest, Account: "max_file: 1GB", JetStream: limit})
	p := Attach(t, server.URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.JS.CreateStream(t.Context(), pinnedStream(oldest))
		return err
	})
	s := side{Server: p.Server, t: t}
	s.commitWithoutRoom = func(last *nats.Msg, _ func(int) bool) string {
		Must(t, p.Conn.Flush())
		server.LeaveRoom(uint64(len(large) * 3 / 2))
		return s.request(last)
	}
	s.restart = func() {
		Must(t, p.Conn.Flush())
		server.Restart()
		Eventually(t, Patience, func() error { _, err := p.Server.Info(t.Context(), "S"); return err })
	}
	return s
}

var large = strings.Repeat("x", 10_000)

// message makes a message from its subject, and pairs of a header's name after "Nats-" and its value.
func message(subject string, headers ...any) *nats.Msg {
	m := &nats.Msg{Subject: subject, Header: nats.Header{}}
	if strings.HasSuffix(subject, "large") {
		m.Data = []byte(large)
	}
	for pair := range slices.Chunk(headers, 2) {
		m.Header.Set(fmt.Sprint("Nats-", pair[0]), fmt.Sprint(pair[1]))
	}
	return m
}

const expect = "Expected-Last-Subject-Sequence"

// stage sends all of a batch but its last message, which it returns.
func (s side) stage(id string, messages ...*nats.Msg) *nats.Msg {
	for i, m := range messages {
		m.Header.Set("Nats-Batch-Id", id)
		m.Header.Set("Nats-Batch-Sequence", cmp.Or(m.Header.Get("Nats-Batch-Sequence"), fmt.Sprint(i+1)))
		if i < len(messages)-1 {
			Must(s.t, s.Send(m))
		}
	}
	last := messages[len(messages)-1]
	last.Header.Set("Nats-Batch-Commit", "1")
	return last
}

func (s side) request(m *nats.Msg) string { return describe(s.Request(s.t.Context(), m)) }

func (s side) store(subjects ...string) {
	for _, subject := range subjects {
		_, err := s.Request(s.t.Context(), message(subject))
		Must(s.t, err)
	}
}

func describe(ack jetstream.PubAck, err error) string {
	var refused *jetstream.APIError
	switch {
	case errors.As(err, &refused):
		return fmt.Sprint("refused:", refused.ErrorCode)
	case err != nil:
		return "silence"
	}
	return fmt.Sprint("ack:", ack.Sequence)
}

// contents lists the stream's messages, each with its number in its batch.
func (s side) contents() string {
	var listed []string
	for seq := uint64(1); ; seq++ {
		m, err := s.Get(s.t.Context(), "S", broker.Lookup{Next: ">", Seq: seq})
		Must(s.t, err)
		if m == nil {
			return fmt.Sprint(listed)
		}
		listed = append(listed, fmt.Sprint(m.Seq, "=", m.Subject, "#", m.Header.Get("Nats-Batch-Sequence")))
	}
}

func words(parts ...string) string { return strings.Join(parts, " ") }

func TestPinAConditionalWriteNeedsTheLastSequence(t *testing.T) {
	onBothSides(t, false, "ack:1 refused:10071 ack:2 ack:3 1", func(s side) string {
		answers := words(s.request(message("s.a", expect, 0)), s.request(message("s.a", expect, 0)),
			s.request(message("s.b")), s.request(message("s.a", expect, 1)))
		last, err := s.Get(t.Context(), "S", broker.Lookup{Last: "s.a"})
		Must(t, err)
		return words(answers, last.Header.Get("Nats-"+expect))
	})
}

func TestPinABatchIsStoredInARowAtItsCommit(t *testing.T) {
	onBothSides(t, false, "ack:1 ack:3 [1=s.other# 2=s.a#1 3=s.b#2]", func(s side) string {
		last := s.stage("x", message("s.a"), message("s.b"))
		return words(s.request(message("s.other")), s.request(last), s.contents())
	})
}

func TestPinAnyMarkerFencesALateBatch(t *testing.T) {
	onBothSides(t, false, "ack:1 refused:10071 [1=s.marker#]", func(s side) string {
		last := s.stage("x", message("s.a"), message("s.marker", expect, 0), message("s.second", expect, 0))
		return words(s.request(message("s.marker")), s.request(last), s.contents())
	})
}

func TestPinABatchWithAGapOrPastTheLimitIsRefused(t *testing.T) {
	onBothSides(t, false, "refused:10176 refused:10176 refused:10199 ack:0 []", func(s side) string {
		return words(s.request(s.stage("gap", message("s.a"), message("s.b", "Batch-Sequence", 3))),
			s.request(message("s.a", "Batch-Id", "probe", "Batch-Sequence", pinnedBatchLimit)),
			s.request(message("s.a", "Batch-Id", "probe", "Batch-Sequence", pinnedBatchLimit+1)),
			s.request(message("s.a", "Batch-Id", "open", "Batch-Sequence", 1)), s.contents())
	})
}

func TestPinARestartLosesOpenBatches(t *testing.T) {
	onBothSides(t, false, "refused:10176 [] reconnected", func(s side) string {
		last := s.stage("x", message("s.a"), message("s.b"))
		s.restart()
		return words(s.request(last), s.contents(), map[bool]string{true: "reconnected"}[s.Link().Reconnects > 0])
	})
}

func tornBatch(s side) string {
	last := s.stage("x", message("s.large"), message("s.large"), message("s.small"), message("s.marker"))
	return words(s.commitWithoutRoom(last, func(i int) bool { return i == 1 }), s.contents())
}

func TestPinAFullServerKeepsAPrefixAndStaysSilent(t *testing.T) {
	onBothSides(t, false, "silence [1=s.large#1]", tornBatch)
}

func TestPinAnOlderFullServerSkipsAndConfirms(t *testing.T) {
	onBothSides(t, true, "ack:3 [1=s.large#1 2=s.small#3 3=s.marker#4]", tornBatch)
}

func TestPinAConsumerNumbersWhatItsFiltersLetThrough(t *testing.T) {
	onBothSides(t, false, "1:s.a.2@3 2:s.a.3@4", func(s side) string {
		s.store("s.a.1", "s.b", "s.a.2")
		puller, err := s.Consume(t.Context(), "S", 2, []string{"s.a.>"})
		Must(t, err)
		defer puller.Stop()
		deliveries := make(chan string, 4)
		deliver := func(m broker.Message, number uint64) {
			deliveries <- fmt.Sprint(number, ":", m.Subject, "@", m.Seq)
		}
		Must(t, puller.Start(deliver, func(err error) { deliveries <- err.Error() }))
		s.store("s.a.3")
		return words(<-deliveries, <-deliveries)
	})
}

func TestPinAPurgedSubjectIsGone(t *testing.T) {
	onBothSides(t, false, "[s.a.2] <nil>", func(s side) string {
		s.store("s.a.1", "s.a.2", "s.b")
		Must(t, s.Purge(t.Context(), "S", "s.a.1"))
		subjects, err := s.Subjects(t.Context(), "S", "s.a.>")
		Must(t, err)
		last, err := s.Get(t.Context(), "S", broker.Lookup{Last: "s.a.1"})
		Must(t, err)
		return fmt.Sprint(subjects, last)
	})
}

// places is rows that have nothing but their place.
type places []sink.Place

func (p places) Len() int               { return len(p) }
func (p places) Place(i int) sink.Place { return p[i] }
func (places) Columns() []string        { return nil }
func (places) Values(int, int) []any    { return nil }

// rowAt returns a row whose sequences and received time all follow from one number.
func rowAt(outStream, n uint64) sink.Place {
	return sink.Place{Origin: record.Origin{Seq: n, Idx: 1, Received: int64(n)}, OutStream: outStream, OutSeq: 10 * n}
}

func onBothDatabases(t *testing.T, want string, ask func(db sink.Database, cutPower func(since time.Time)) string) {
	t.Helper()
	t.Parallel()
	model := &world{tables: newTables()}
	if got := ask(tablesClient{process: model.newProcess("")}, model.tables.cutPower); got != want {
		t.Errorf("the model:\n got %s\nwant %s", got, want)
	}
	server := StartClickHouse(t)
	options, err := clickhouse.ParseDSN(server.DSN)
	Must(t, err)
	db, err := database.Open(options, database.Schema{})
	Must(t, err)
	defer db.Close()
	Must(t, db.Migrate(t.Context()))
	cutPower := func(since time.Time) {
		server.CutPower(since)
		server.Start()
		Eventually(t, Patience, func() error { return db.Ping(t.Context()) })
	}
	if got := ask(sink.ClickHouse{DB: db, Pipeline: pipeline, Board: &health.Board{}}, cutPower); got != want {
		t.Errorf("ClickHouse:\n got %s\nwant %s", got, want)
	}
}

var readings = database.Table{Name: "readings"}

func summary(t *testing.T, db sink.Database, where sink.Selection) string {
	s, err := db.Summarize(t.Context(), readings, where)
	Must(t, err)
	return fmt.Sprint(s)
}

func TestPinATokenDropsAnyLaterRows(t *testing.T) {
	onBothDatabases(t, "{2 1 3 7}", func(db sink.Database, _ func(time.Time)) string {
		Must(t, db.Insert(t.Context(), readings, "a", places{rowAt(7, 1)}))
		Must(t, db.Insert(t.Context(), readings, "a", places{rowAt(7, 2)}))
		Must(t, db.Insert(t.Context(), readings, "b", places{rowAt(7, 3)}))
		return summary(t, db, sink.Selection{})
	})
}

func TestPinATokenOutlivesRowsThatAPowerCutTakes(t *testing.T) {
	onBothDatabases(t, "{0 0 0 0} restarted", func(db sink.Database, cutPower func(time.Time)) string {
		Must(t, db.Insert(t.Context(), readings, "a", places{rowAt(7, 1)}))
		cutAt := time.Now()
		cutPower(time.Time{})
		Must(t, db.Insert(t.Context(), readings, "a", places{rowAt(7, 1)}))
		uptime, err := db.Uptime(t.Context())
		Must(t, err)
		return words(summary(t, db, sink.Selection{}), map[bool]string{true: "restarted"}[uptime <= time.Since(cutAt)])
	})
}

func TestPinSelectionsChooseTheSameRows(t *testing.T) {
	const want = "{2 2 3 7} {2 3 4 8} {1 2 2 7} {2 2 4 8} [{{1 1 0 1} 7 10}] true"
	onBothDatabases(t, want, func(db sink.Database, _ func(time.Time)) string {
		Must(t, db.Insert(t.Context(), readings, "a", places{rowAt(7, 1), rowAt(7, 2), rowAt(7, 3), rowAt(8, 4)}))
		var found places
		Must(t, db.Find(t.Context(), readings, sink.Selection{Newest: 1}, func(p sink.Place) {
			found = append(found, p)
		}))
		hasResults, err := db.HasResults(t.Context(), database.Table{Name: "readings"})
		Must(t, err)
		second := sink.Range{OutStream: 7, From: 20, To: 30}
		return words(summary(t, db, sink.Selection{Oldest: 2, Newest: 3}),
			summary(t, db, sink.Selection{FirstSeq: 3, LastSeq: 9}),
			summary(t, db, sink.Selection{Range: second}),
			summary(t, db, sink.Selection{Range: second, OrLaterStreams: true}),
			fmt.Sprint(found, hasResults))
	})
}

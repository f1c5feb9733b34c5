package testbed

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/state"
)

// WalkRules gives every series the model that Walks follows.
const WalkRules = "rules:\n  - {match: \">\", model: random-walk, q: 0.01, r: 1}\n"

// Walks returns a generator of walks that match WalkRules.
func Walks(sensors int, seed uint64) func() simulate.Sample {
	return simulate.Walks{
		Sensors: sensors, Q: 0.01, R: 1, Seed: seed, Prefix: "sim.", Start: time.Unix(1780315140, 0),
		Interval: time.Second,
	}.Generator()
}

// Pipeline is a deployment under test.
type Pipeline struct {
	state.Store
	*broker.Broker
	T          testing.TB
	Env        []string
	DB         clickhouse.Conn // nil if the database is off
	NATS       *NATS
	ClickHouse *ClickHouse
	Drained    map[string]uint64 // each input's last sequence when Drain last began, by its name
}

// New starts NATS and, unless the settings turn it off, ClickHouse, and makes the pipeline.
func New(t testing.TB, settings ...string) *Pipeline {
	t.Helper()
	return NewOn(t, StartNATS(t), settings...)
}

// NewOn is New on a NATS server that runs.
func NewOn(t testing.TB, server *NATS, settings ...string) *Pipeline {
	t.Helper()
	dsn := "off"
	var database *ClickHouse
	if !slices.Contains(settings, "CLICKHOUSE_DSN=off") {
		database = StartClickHouse(t)
		dsn = database.DSN
	}
	p := Attach(t, server.URL(), dsn, settings...)
	p.NATS = server
	p.ClickHouse = database
	p.Run("setup")
	return p
}

// Attach connects to servers that run.
func Attach(t testing.TB, url, dsn string, settings ...string) *Pipeline {
	t.Helper()
	p := &Pipeline{
		T: t, Env: append([]string{"NATS_URL=" + url, "CLICKHOUSE_DSN=" + dsn, "CHECKPOINT_INTERVAL=1s"}, settings...),
	}
	Eventually(t, Patience, func() (err error) {
		p.Broker, err = broker.Connect(url, record.Pipeline(cmp.Or(p.Setting("PIPELINE"), "sensors")))
		return err
	})
	p.Store = state.Store{Broker: p.Broker}
	t.Cleanup(p.Conn.Close)
	if domain := p.Setting("NATS_DOMAIN"); domain != "" {
		Must(t, p.UseDomain(domain))
	}
	if dsn != "off" {
		p.DB = OpenDatabase(t, dsn)
	}
	return p
}

// Setting returns the value of one of the pipeline's settings.
func (p *Pipeline) Setting(name string) (value string) {
	for _, s := range p.Env {
		if v, ok := strings.CutPrefix(s, name+"="); ok {
			value = v
		}
	}
	return value
}

// Run runs a command that must succeed.
func (p *Pipeline) Run(args ...string) string {
	p.T.Helper()
	return Run(p.T, p.Env, "", args...).OK(p.T)
}

// Worker is a worker process.
type Worker struct {
	*Process
	URL string
}

// Worker starts a worker.
func (p *Pipeline) Worker(settings ...string) *Worker {
	return StartWorker(p.T, Processor(p.T), slices.Concat(p.Env, settings))
}

// StartWorker starts a program's `run` on a port of its own.
func StartWorker(t testing.TB, program string, settings []string) *Worker {
	addr := Addr(Port())
	return &Worker{Start(t, append([]string{"HTTP_ADDR=" + addr}, settings...), program, "run"), "http://" + addr}
}

// Get returns a route's status and body, or 0 and the error.
func (w *Worker) Get(path string) (int, string) {
	response, err := (&http.Client{Timeout: 20 * time.Second}).Get(w.URL + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

// AwaitReady waits for /readyz.
func (w *Worker) AwaitReady() *Worker {
	w.t.Helper()
	Eventually(w.t, Patience, func() error {
		code, body := w.Get("/readyz")
		return Unless(code == http.StatusOK, "not ready: %s", body)
	})
	return w
}

// Metric returns the sum of the metrics whose name, with its labels, starts with prefix.
func (w *Worker) Metric(prefix string) (sum float64) {
	_, body := w.Get("/metrics")
	for line := range strings.Lines(body) {
		if strings.HasPrefix(line, prefix) {
			v, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += v
		}
	}
	return sum
}

// Is reports whether a worker id is this process's.
func (w *Worker) Is(id string) bool { return strings.Contains(id, fmt.Sprintf("-%d-", w.PID())) }

// Send publishes one message on a sensor's subject, and returns its sequence.
func (p *Pipeline) Send(sensor, payload string) uint64 {
	p.T.Helper()
	m := &nats.Msg{Subject: p.Pipeline.Prefix(record.Raw) + sensor, Data: []byte(payload)}
	ack, err := p.Server.Request(p.T.Context(), m)
	Must(p.T, err)
	return ack.Sequence
}

// Feed publishes the next n samples.
func (p *Pipeline) Feed(next func() simulate.Sample, n int) {
	p.T.Helper()
	publisher, err := p.NewPublisher()
	Must(p.T, err)
	for range n {
		s := next()
		Must(p.T, publisher.Publish(&nats.Msg{Subject: p.Pipeline.Named(record.Raw, s.Sensor), Data: s.Payload()}))
	}
	Must(p.T, publisher.Wait(p.T.Context()))
}

// Rows returns the number of results and rejections in the tables, or -1.
func (p *Pipeline) Rows() int {
	var n *uint64
	if p.DB.QueryRow(p.T.Context(),
		"SELECT (SELECT count() FROM readings) + (SELECT count() FROM rejected)").Scan(&n) != nil {
		return -1
	}
	return int(*n)
}

// AwaitRows waits until the tables hold at least n rows.
func (p *Pipeline) AwaitRows(n int) {
	p.T.Helper()
	Eventually(p.T, 2*Patience, func() error { got := p.Rows(); return Unless(got >= n, "%d of %d rows", got, n) })
}

// Messages returns all that a stream holds.
func (p *Pipeline) Messages(stream string) (all []broker.Message) {
	p.T.Helper()
	ctx := p.T.Context()
	Eventually(p.T, Patience, func() error {
		all = nil
		info, err := p.Info(ctx, stream)
		if err != nil || info.State.Msgs == 0 {
			return err
		}
		reader, err := p.Read(ctx, stream, broker.Position{
			Stream: broker.Identity(info), Seq: info.State.FirstSeq,
		}, nil)
		if err != nil {
			return err
		}
		defer reader.Close()
		for err == nil && (len(all) == 0 || all[len(all)-1].Seq < info.State.LastSeq) {
			<-reader.Ready()
			var some []broker.Message
			some, err = reader.Take(nil)
			for _, m := range some {
				if m.Header["Nats-Batch-Id"] != nil {
					m.Header = nil // millions of maps are more than the memory
				}
				all = append(all, m)
			}
		}
		return err
	})
	return all
}

// Inputs returns the messages of the input stream without the ticks, which may come at any time.
func (p *Pipeline) Inputs() []broker.Message { return p.InputsOf(p.Input) }

// InputsOf is Inputs for any input stream.
func (p *Pipeline) InputsOf(stream string) []broker.Message {
	p.T.Helper()
	return slices.DeleteFunc(p.Messages(stream), func(m broker.Message) bool { return p.IsTick(&m) })
}

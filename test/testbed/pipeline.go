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
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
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
	Drained    uint64 // the input's last sequence when Drain last began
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
	seq, err := p.Publish(p.T.Context(), p.Input,
		&nats.Msg{Subject: p.Pipeline.Prefix(record.Raw) + sensor, Data: []byte(payload)})
	Must(p.T, err)
	return seq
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

// Drain waits until every partition is past the input's present end, and then the sink past the output's.
func (p *Pipeline) Drain() {
	p.T.Helper()
	ctx := p.T.Context()
	input := p.infoOf(p.Input)
	p.Drained = input.State.LastSeq
	Eventually(p.T, 2*Patience, func() error {
		now, err := p.Info(ctx, p.Input)
		if err != nil {
			return err
		}
		// A source may still be copied, or the stream made again. Only ticks may lie beyond the end.
		last, err := p.lastReading(now)
		if err != nil {
			return err
		}
		if last > p.Drained || broker.Identity(now) != broker.Identity(input) {
			input = now
			p.Drained = now.State.LastSeq
		}
		return p.haveMarkersPassed(input)
	})
	if p.DB == nil {
		return
	}
	output := p.infoOf(p.Output)
	Eventually(p.T, 2*Patience, func() error {
		progress, _, err := p.Progress(ctx)
		isDone := progress.Done.Stream == broker.Identity(output) && progress.Done.Seq > output.State.LastSeq
		return Unless(err == nil && isDone, "the sink is at %+v of %d (%v)", progress.Done, output.State.LastSeq, err)
	})
}

func (p *Pipeline) infoOf(stream string) (info *jetstream.StreamInfo) {
	p.T.Helper()
	Eventually(p.T, 2*Patience, func() (err error) {
		info, err = p.Info(p.T.Context(), stream)
		return err
	})
	return info
}

// IsTick reports whether a message of the input stream is a tick.
func (p *Pipeline) IsTick(m *broker.Message) bool {
	return strings.HasSuffix(m.Subject, "."+p.Pipeline.TickSubject())
}

// lastReading returns the sequence of the input's last message that is no tick, or else p.Drained.
func (p *Pipeline) lastReading(input *jetstream.StreamInfo) (uint64, error) {
	for seq := input.State.LastSeq; seq > p.Drained; seq-- {
		m, err := p.Next(p.T.Context(), p.Input, ">", seq)
		if err != nil || m != nil && !p.IsTick(&broker.Message{Subject: m.Subject}) {
			return seq, err
		}
	}
	return p.Drained, nil
}

func (p *Pipeline) haveMarkersPassed(input *jetstream.StreamInfo) error {
	shape, _ := broker.ShapeOf(input)
	partitions := shape.Partitions + 1
	if set, err := rules.Load(p.Setting("RULES_FILE")); err == nil && set.HasGroupsAcross() {
		partitions++
	}
	for n := range partitions {
		marker, _, err := p.TrustedMarker(p.T.Context(), n)
		if err != nil || marker.Position.Stream != broker.Identity(input) || marker.Position.Seq <= input.State.LastSeq {
			return fmt.Errorf("partition %d is at %d of %d (%v)", n, marker.Position.Seq, input.State.LastSeq, err)
		}
	}
	return nil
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
func (p *Pipeline) Inputs() []broker.Message {
	p.T.Helper()
	return slices.DeleteFunc(p.Messages(p.Input), func(m broker.Message) bool { return p.IsTick(&m) })
}

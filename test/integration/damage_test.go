package integration

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/simulate"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// scene is a pipeline of two partitions whose worker has filtered 1,000 readings.
type scene struct {
	*Pipeline
	t      *testing.T
	worker *Worker
	next   func() simulate.Sample
	first  *checker.Evidence
}

func newScene(t *testing.T, settings ...string) *scene {
	t.Parallel()
	s := &scene{
		Pipeline: New(t, append([]string{"PARTITIONS=2", walkRules(t)}, settings...)...), t: t, next: Walks(20, 3),
	}
	s.worker = s.Worker()
	s.Feed(s.next, 1000)
	s.first = checker.Verify(s.Pipeline)
	return s
}

func (s *scene) stream(name string) jetstream.Stream {
	stream, err := s.JS.Stream(s.t.Context(), name)
	Must(s.t, err)
	return stream
}

func (s *scene) bucket() jetstream.KeyValue {
	kv, err := s.JS.KeyValue(s.t.Context(), s.State)
	Must(s.t, err)
	return kv
}

// reported wants a fault in the status, the log and the counter.
func (s *scene) reported(kind string) {
	s.t.Helper()
	s.worker.AwaitLog("fault=" + kind)
	Eventually(s.t, Patience, func() error {
		status := Run(s.t, s.Env, "", "status")
		counted := s.worker.Metric(fmt.Sprintf("fleetfilter_faults_total{kind=%q}", kind))
		return Unless(status.Err != nil && strings.Contains(status.Stdout, "fault "+kind) && counted > 0,
			"counted %v, and status says %v", counted, status)
	})
}

// tableHasEachOnce wants n rows, no two of one reading, which together are the textbook's.
func (s *scene) tableHasEachOnce(n int) {
	s.t.Helper()
	s.Drain()
	equal(s.t, "rows", s.Run("sql", "SELECT count(), uniqExact(sensor, ts) FROM readings"),
		fmt.Sprintf("%d\t%d\n", n, n))
	var e checker.Evidence
	for line := range strings.Lines(s.Run("sql", "--format=jsonl",
		"SELECT sensor, ts, value, estimate, variance FROM readings ORDER BY ts")) {
		e.Output = append(e.Output, checker.Record{JSON: []byte(line)})
	}
	Must(s.t, e.Textbook(0.01, 1))
}

func (s *scene) healthyAfterResume() {
	s.t.Helper()
	Eventually(s.t, Patience, func() error {
		s.Run("resume")
		return Run(s.t, s.Env, "", "status").Err
	})
}

func TestInputRemovedBeforeItWasRead(t *testing.T) {
	s := newScene(t)
	s.worker.Stop()
	s.Feed(s.next, 500)
	Must(t, s.stream(s.Input).Purge(t.Context()))
	s.Feed(s.next, 500)
	s.worker.Start()
	s.reported(state.InputRemoved)
	s.tableHasEachOnce(1500)
	s.healthyAfterResume()
}

func TestOutputRemovedBeforeTheSinkReadIt(t *testing.T) {
	s := newScene(t)
	s.worker.Stop()
	sinkless := s.Worker(noDatabase)
	s.Feed(s.next, 1000)
	Eventually(t, Patience, func() error {
		return Unless(sinkless.Metric("fleetfilter_results_total") == 1000, "not done")
	})
	sinkless.Stop()
	Must(t, s.stream(s.Output).Purge(t.Context(), jetstream.WithPurgeKeep(500)))
	s.worker.Start()
	s.reported(state.OutputRemoved)
	s.AwaitRows(1480)
}

func TestStreamsDeletedUnderARunningWorker(t *testing.T) {
	t.Parallel()
	for stream, kind := range map[string]string{"SENSORS_RAW": state.InputRemade, "SENSORS_OUT": state.OutputRemade} {
		t.Run(stream, func(t *testing.T) {
			s := newScene(t)
			s.Feed(s.next, 500) // after the last checkpoint, most likely
			s.AwaitRows(1500)
			Must(t, s.JS.DeleteStream(t.Context(), stream))
			Eventually(t, Patience, func() error { _, err := s.Info(t.Context(), stream); return err })
			s.Feed(s.next, 500)
			s.reported(kind)
			s.tableHasEachOnce(2000)
			s.healthyAfterResume()
		})
	}
}

func TestAnOlderCopyOfTheFiles(t *testing.T) {
	t.Parallel()
	for stream, kind := range map[string]string{
		"SENSORS_RAW": state.InputLostTail, "SENSORS_OUT": state.OutputLostTail,
		"KV_SENSORS_STATE": state.SinkProgressOld,
	} {
		t.Run(stream, func(t *testing.T) {
			s := newScene(t)
			dir, backup := s.NATS.Dir+"/jetstream/$G/streams/"+stream, t.TempDir()
			whileDown := func(do func()) {
				s.worker.Stop()
				s.NATS.Stop()
				do()
				s.NATS.Start()
				Eventually(t, Patience, func() error { _, err := s.Info(t.Context(), stream); return err })
			}
			whileDown(func() { Must(t, os.CopyFS(backup, os.DirFS(dir))) })
			s.worker.Start()
			s.Feed(s.next, 500)
			s.Drain()
			whileDown(func() {
				Must(t, os.RemoveAll(dir))
				Must(t, os.CopyFS(dir, os.DirFS(backup)))
			})
			s.Feed(s.next, 700) // more than was lost, so the last sequence alone does not show it
			s.worker.Start()
			s.reported(kind)
			s.tableHasEachOnce(2200)
			s.healthyAfterResume()
		})
	}
}

func TestADamagedCheckpointIsRebuiltWhereThatIsExact(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(s *scene, chunk string) error{
		"corrupt chunk": func(s *scene, chunk string) error {
			_, err := s.bucket().PutString(s.t.Context(), chunk, "x")
			return err
		},
		"missing chunk": func(s *scene, chunk string) error { return s.bucket().Purge(s.t.Context(), chunk) },
		"corrupt head": func(s *scene, _ string) error {
			_, err := s.bucket().PutString(s.t.Context(), "head.0", "{")
			return err
		},
		"missing head": func(s *scene, _ string) error { return s.bucket().Delete(s.t.Context(), "head.0") },
		"no bucket":    func(s *scene, _ string) error { return s.JS.DeleteKeyValue(s.t.Context(), s.State) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.worker.Stop()
			head, _, err := s.Head(t.Context(), 0)
			Must(t, err)
			Must(t, damage(s, fmt.Sprintf("chunk.0.%d.%d", head.Chunks[0].Epoch, head.Chunks[0].Number)))
			s.Feed(s.next, 500)
			s.worker.Start()
			s.reported(state.CheckpointLost)
			checker.Verify(s.Pipeline)
		})
	}
}

func TestAPartitionStopsWhereGoingOnWouldBeWrong(t *testing.T) {
	t.Parallel()
	for kind, damage := range map[string]func(s *scene) error{
		state.NewerFormat: func(s *scene) error {
			_, err := s.bucket().PutString(s.t.Context(), "head.1", `{"v":99}`)
			return err
		},
		state.MarkerLost: func(s *scene) error {
			return s.stream(s.Output).Purge(s.t.Context(), jetstream.WithPurgeSubject("sensors.marker.1"))
		},
		state.CheckpointLost: func(s *scene) error {
			s.worker.Start()
			s.worker.AwaitReady()
			contains(s.t, s.Run("forget", "nobody"), "forgotten") // the input alone may no longer explain the series
			s.worker.Stop()
			return s.bucket().Delete(s.t.Context(), "head.1")
		},
	} {
		t.Run(kind, func(t *testing.T) {
			s := newScene(t)
			s.worker.Stop()
			Must(t, damage(s))
			s.Feed(s.next, 1000)
			s.worker.Start()
			s.reported(kind)
			s.AwaitRows(1001) // the other partition goes on
			_, ready := s.worker.Get("/readyz")
			contains(t, ready, "not ready", "`processor resume 1`")
			if s.Rows() == 2000 {
				t.Fatal("the partition did not stop")
			}
			s.Run("resume", "1")
			s.tableHasEachOnce(2000)
			s.healthyAfterResume()
		})
	}
}

func TestAnotherPartitionCountIsReportedAndIgnored(t *testing.T) {
	s := newScene(t)
	s.worker.Stop()
	contains(t, Run(t, append(s.Env, "PARTITIONS=5"), "", "setup").Stderr, "PARTITIONS is 5", "2 partitions")
	w := s.Worker("PARTITIONS=5").AwaitReady()
	s.Feed(s.next, 500)
	checker.Verify(s.Pipeline)
	contains(t, w.Log(), "PARTITIONS is 5")
	contains(t, Run(t, s.Env, "", "status").Stdout, "UNHEALTHY", "PARTITIONS is 5")
	equal(t, "counted", w.Metric(`fleetfilter_faults_total{kind="partition-count"}`), 1)
}

func TestMarkersOutliveAShortRetention(t *testing.T) {
	t.Parallel()
	p := New(t, "RETENTION=4s")
	a, b := p.Worker(), p.Worker()
	p.AwaitShares(a, b)
	for i := range 3 {
		p.Send("a", "1")
		p.AwaitRows(i + 1)
		time.Sleep(5 * time.Second)
		if i == 1 { // and a pause longer than the retention
			a.Stop()
			b.Stop()
			time.Sleep(5 * time.Second)
			a.Start()
			a.AwaitReady()
		}
	}
	faults, err := p.Faults(t.Context())
	Must(t, err)
	for _, f := range faults {
		// The last markers before the pause may expire unread by the sink.
		equal(t, f.Detail, f.Kind, state.OutputRemoved)
	}
	equal(t, "the series' third gain is not a first",
		p.Run("sql", "SELECT countIf(predicted IS NULL) FROM readings"), "1\n")
}

func TestOutages(t *testing.T) {
	s := newScene(t)
	notReady := func(w *Worker, cause string) {
		t.Helper()
		Eventually(t, Patience, func() error {
			code, body := w.Get("/readyz")
			return Unless(code == 503 && strings.Contains(body, cause), "%d %s", code, body)
		})
	}
	s.ClickHouse.Kill()
	s.Feed(s.next, 500)
	Eventually(t, Patience, func() error {
		return Unless(s.worker.Metric("fleetfilter_results_total") == 1500, "live output stopped")
	})
	notReady(s.worker, "ClickHouse")
	s.NATS.Kill()
	early := s.Worker()
	notReady(early, "waiting for NATS")
	notReady(s.worker, "NATS")
	s.NATS.Start()
	notReady(early, "waiting for ClickHouse")
	s.ClickHouse.Start()
	s.AwaitShares(s.worker.AwaitReady(), early.AwaitReady())
	for _, name := range []string{s.Input, s.Output} {
		for consumer := range s.stream(name).ConsumerNames(t.Context()).Name() {
			_ = s.JS.DeleteConsumer(t.Context(), name, consumer)
		}
	}
	s.Feed(s.next, 500)
	checker.Verify(s.Pipeline)
	if lines := strings.Count(s.worker.Log(), "\n"); lines > 40 {
		t.Errorf("%d lines of log are not quiet", lines)
	}
}

func TestAFullOutputStreamDropsNothing(t *testing.T) {
	s := newScene(t, "STREAM_MAX_BYTES=1MB")
	s.Feed(s.next, 4000)
	s.worker.AwaitLog("NATS is full")
	// Retries that wrote markers would take the room that retention frees.
	stored := func() uint64 {
		output, err := s.Info(t.Context(), s.Output)
		Must(t, err)
		return output.State.LastSeq
	}
	before := stored()
	time.Sleep(2 * time.Second)
	equal(t, "messages stored while the stream is full", stored()-before, 0)
	Run(t, append(s.Env, "STREAM_MAX_BYTES=0"), "", "setup").OK(t)
	equal(t, "results", len(checker.Verify(s.Pipeline).Output), 5000)
}

func TestAFullServerDropsNothing(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"readings", "batches"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			server := StartNATSWith(t, NATSConfig{JetStream: "max_file_store: 4MB"})
			p := Attach(t, server.URL(), "off", "OUTPUT_MODE="+mode, walkRules(t))
			p.Run("setup")
			ballast, err := p.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ballast"})
			Must(t, err)
			for range 3 {
				_, err := p.JS.Publish(t.Context(), "ballast", make([]byte, 1_000_000))
				Must(t, err)
			}
			p.Feed(Walks(20, 4), 5000)
			w := p.Worker()
			w.AwaitLog("NATS is full")
			if mode == "readings" {
				w.Restart() // so that nobody remembers the batch that the server tore
			}
			Must(t, ballast.Purge(t.Context()))
			checker.Verify(p)
		})
	}
}

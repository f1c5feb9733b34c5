package integration

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	. "fleetfilter/test/testbed"
)

// sourced is a pipeline that takes its input from the stream PLANT. Each message has a value of its own, from 1 up.
type sourced struct {
	*Pipeline
	t      *testing.T
	server *NATS
	worker *Worker
	sent   int
}

func newSourced(t *testing.T, server *NATS, program string) *sourced {
	database := StartClickHouse(t)
	s := &sourced{
		Pipeline: Attach(t, server.URL(), database.DSN, "SOURCE_STREAM=PLANT", "PARTITIONS=2"), t: t, server: server,
	}
	s.listen("plant.a.*")
	s.publish("plant.a")
	s.worker = StartWorker(t, program, s.Env)
	s.hasEachOnce()
	return s
}

func (s *sourced) listen(subjects ...string) {
	_, err := s.JS.CreateOrUpdateStream(s.t.Context(), jetstream.StreamConfig{Name: "PLANT", Subjects: subjects})
	Must(s.t, err)
}

func (s *sourced) publish(prefix string) {
	for i := range 20 {
		s.sent++
		_, err := s.JS.Publish(s.t.Context(), fmt.Sprint(prefix, ".", i%5), fmt.Append(nil, s.sent))
		Must(s.t, err)
	}
}

func (s *sourced) hasEachOnce() {
	s.t.Helper()
	awaitSQL(s.t, s.Env, "SELECT uniqExact(value) FROM readings", fmt.Sprintln(s.sent))
	s.Drain()
	equal(s.t, "rows", s.Rows(), s.sent)
}

func TestASourceStreamIsTakenInOnce(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(s *sourced){
		"it gains a subject": func(s *sourced) {
			s.listen("other.*", "plant.a.*")
			s.publish("other")
			s.publish("plant.a")
			s.worker.Restart()
			s.hasEachOnce()
			equal(s.t, "messages copied", len(s.Inputs()), s.sent)
		},
		"a subject is widened": func(s *sourced) {
			s.listen("plant.>")
			s.publish("plant.b")
			s.publish("plant.a")
			s.worker.Restart()
		},
		"the input is made again": func(s *sourced) {
			s.worker.Kill()
			s.publish("plant.a")
			Must(s.t, s.JS.DeleteStream(s.t.Context(), s.Input))
			s.worker.Start()
		},
		"the input is made again after a crash": func(s *sourced) {
			s.worker.Stop()
			s.worker.Env = append(s.worker.Env, "CHECKPOINT_INTERVAL=1h")
			s.worker.Start()
			s.publish("plant.a")
			s.AwaitRows(s.sent)
			s.worker.Kill()
			Must(s.t, s.JS.DeleteStream(s.t.Context(), s.Input))
			s.worker.Env = append(s.worker.Env, "CHECKPOINT_INTERVAL=1s")
			s.worker.Start()
		},
		"both lose their tail": func(s *sourced) {
			streams, older := s.server.Dir+"/jetstream/$G/streams/", s.t.TempDir()
			whileDown := func(do func(stream string)) {
				s.worker.Stop()
				s.server.Stop()
				do("PLANT")
				do(s.Input)
				time.Sleep(200 * time.Millisecond)
				s.server.Start()
				s.worker.Start()
				Eventually(s.t, Patience, func() error { _, err := s.Info(s.t.Context(), "PLANT"); return err })
			}
			whileDown(func(stream string) { Must(s.t, os.CopyFS(older+"/"+stream, os.DirFS(streams+stream))) })
			s.publish("plant.a")
			s.hasEachOnce()
			whileDown(func(stream string) {
				Must(s.t, os.RemoveAll(streams+stream))
				Must(s.t, os.CopyFS(streams+stream, os.DirFS(older+"/"+stream)))
			})
		},
		"all streams are restored": func(s *sourced) {
			s.worker.Stop()
			s.Restore(s.BackUp(append(s.Streams(), "PLANT")...))
			s.worker.Start()
		},
		"both are made again": func(s *sourced) {
			s.worker.Stop()
			Must(s.t, s.JS.DeleteStream(s.t.Context(), "PLANT"))
			Must(s.t, s.JS.DeleteStream(s.t.Context(), s.Input))
			s.listen("plant.a.*")
			s.worker.Start()
		},
	} {
		for _, oldest := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/oldest=%v", name, oldest), func(t *testing.T) {
				t.Parallel()
				s := newSourced(t, StartNATSWith(t, NATSConfig{Oldest: oldest}), Processor(t))
				s.worker.Stop()
				s.worker.Start()
				s.worker.AwaitReady()
				change(s)
				s.worker.AwaitReady()
				s.publish("plant.a")
				s.hasEachOnce()
			})
		}
	}
}

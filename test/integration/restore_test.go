package integration

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestARestoreOfAllStreamsGoesUnnoticed(t *testing.T) {
	s := newScene(t)
	s.worker.Kill()
	s.Feed(s.next, 500)
	s.Restore(s.BackUp(s.Streams()...))
	s.Feed(s.next, 500)
	s.worker.Start()
	equal(t, "records", len(checker.Verify(s.Pipeline).Output), 2000)
	awaitStatus(s.Pipeline, ": healthy")
}

func TestABackupOfARunningPipelineRestoresExactly(t *testing.T) {
	s := newScene(t)
	var backups []Backup
	for _, stream := range s.Streams() {
		s.Feed(s.next, 200) // Each stream's backup is newer than the one before.
		s.Drain()
		backups = append(backups, s.BackUp(stream)...)
	}
	s.worker.Kill()
	s.Restore(backups)
	s.Feed(s.next, 200)
	s.worker.Start()
	s.reported(state.SinkProgressOld)
	s.tableHasEachOnce(2000)
	e := checker.Gather(s.Pipeline)
	e.Table = nil // Rows keep the output sequences under which they were first published.
	Must(t, e.Check())
	s.healthyAfterResume()
}

func TestAnOlderBackupUnderARunningWorkerIsReported(t *testing.T) {
	s := newScene(t)
	backups := s.BackUp(s.Output)
	s.Feed(s.next, 1000)
	s.Drain()
	s.worker.Signal(syscall.SIGSTOP) // Otherwise it would make the stream again before it is restored.
	s.Restore(backups)
	s.worker.Signal(syscall.SIGCONT)
	s.Feed(s.next, 3000)
	s.reported(state.OutputLostTail)
	s.tableHasEachOnce(5000)
}

func TestOneBackupIsRestoredTwice(t *testing.T) {
	t.Parallel()
	p := New(t, "PARTITIONS=1", "CHECKPOINT_INTERVAL=1h") // With no other markers, each round uses the same sequences.
	w := p.Worker()
	p.Send("a", "0")
	p.AwaitRows(1)
	time.Sleep(time.Second)
	w.Stop()
	backups := p.BackUp(p.Streams()...)
	for round := 1; round <= 3; round++ {
		w.Start()
		w.AwaitReady()
		time.Sleep(time.Second)
		p.Send("a", fmt.Sprint(round))
		p.AwaitRows(1 + round)
		w.Stop()
		p.Restore(backups)
	}
}

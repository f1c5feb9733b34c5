package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// eachServerAndMode runs a test on the current and the oldest NATS, in an account with a limit, in both output modes.
func eachServerAndMode(t *testing.T, test func(t *testing.T, server *NATS, mode string)) {
	t.Parallel()
	for _, oldest := range []bool{false, true} {
		for _, mode := range []string{"readings", "batches"} {
			t.Run(fmt.Sprintf("oldest=%v/%s", oldest, mode), func(t *testing.T) {
				t.Parallel()
				// A batch tears only if each of its messages fits by itself, so those of many results are kept small.
				config := NATSConfig{Oldest: oldest, Account: "max_file: 1GB", Rest: "max_payload: 16KB"}
				test(t, StartNATSWith(t, config), "OUTPUT_MODE="+mode)
			})
		}
	}
}

// feedUnevenly sends readings whose records differ in size, so that a full server can skip one and store the next.
func feedUnevenly(p *Pipeline, n int) {
	next := Walks(20, 4)
	for range n / 100 {
		p.Feed(next, 97)
		p.Send("long."+strings.Repeat("x", 500), "1")
		p.Send("broken", strings.Repeat("?", 3000))
		p.Send("burst", "[1, 2, 3]")
	}
}

// findTear returns nil if the output stream holds a batch that is not whole.
func findTear(p *Pipeline) error {
	info, err := p.Info(p.T.Context(), p.Output)
	if err != nil {
		return err
	}
	last, err := p.Last(p.T.Context(), p.Output, ">")
	if err != nil || last == nil {
		return fmt.Errorf("the output is empty (%w)", err)
	}
	header := last.Header
	whole, err := p.IsWholeUpTo(p.T.Context(), last.Seq, header)
	isUnfinished := header.Get("Nats-Batch-Id") != "" && header.Get("Nats-Batch-Commit") == ""
	torn, _ := p.TornBatches(p.T.Context(), broker.Identity(info), 0, last.Seq)
	hasRecords := func(b broker.TornBatch) bool { return !strings.Contains(b.Messages[0].Subject, ".marker.") }
	return Unless(err == nil && (!whole || isUnfinished || slices.ContainsFunc(torn, hasRecords)),
		"no batch is torn (%v)", err)
}

func awaitTear(p *Pipeline) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error { return findTear(p) })
}

func TestAFullAccountLosesAndDoublesNothing(t *testing.T) {
	eachServerAndMode(t, func(t *testing.T, server *NATS, mode string) {
		p := NewOn(t, server, mode, walkRules(t), "PARTITIONS=2")
		feedUnevenly(p, 2000)
		server.LeaveRoom(45_000)
		w := p.Worker()
		// If small batches have used the room up, the next is refused whole. So that room is left again now and then.
		leftAt := time.Now()
		Eventually(t, Patience, func() error {
			err := findTear(p)
			if err != nil && time.Since(leftAt) > 10*time.Second {
				server.LeaveRoom(45_000)
				leftAt = time.Now()
			}
			return err
		})
		// Room for some markers and no batch lets a claim go through, and the next claim must still find the tear.
		for _, room := range []uint64{400, 4000, 60_000, 4000} {
			server.LeaveRoom(room)
			time.Sleep(1500 * time.Millisecond)
			if room == 4000 {
				w.Restart()
			}
		}
		time.Sleep(time.Second)
		w.Restart()
		server.LeaveRoom(1 << 30)
		e := checker.Verify(p)
		equal(t, "records", len(e.Output), 2040)
		equal(t, "a server that keeps a prefix keeps the order", e.Reordered && !server.Config.Oldest, false)
	})
}

func TestABatchThatWasStoredShortIsMendedAndReported(t *testing.T) {
	t.Parallel()
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart=", restart), func(t *testing.T) {
			t.Parallel()
			p := NewOn(t, StartNATSWith(t, NATSConfig{Oldest: true, Account: "max_file: 1GB"}), "PARTITIONS=1",
				"CHECKPOINT_INTERVAL=1h")
			w := p.Worker().AwaitReady()
			// One message gives one batch. Its large rejections do not all fit, but the reading and the marker
			// after them do.
			rubbish := strings.Repeat("?", 3000)
			payload := fmt.Sprintf("1\n%sa\n%sb\n%sc\n2\n", rubbish, rubbish, rubbish)
			w.Signal(syscall.SIGSTOP)
			p.Send("a", payload)
			p.NATS.LeaveRoom(4600)
			w.Signal(syscall.SIGCONT)
			awaitTear(p)
			if restart {
				w.Kill()
			}
			p.NATS.LeaveRoom(1 << 30)
			w.Start()
			p.AwaitRows(5)
			w.Stop()
			w.Env = append(w.Env, "CHECKPOINT_INTERVAL=1s")
			w.Start()
			equal(t, "records", len(checker.Verify(p).Output), 5)
			contains(t, Run(t, p.Env, "", "status").Stdout, "UNHEALTHY", state.OutputReordered)
		})
	}
}

func TestNewRulesWaitUntilTheTornResultsArePassed(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Account: "max_file: 1GB"}), noDatabase, walkRules(t), "PARTITIONS=1")
	p.Feed(Walks(20, 4), 2000)
	p.NATS.LeaveRoom(45_000)
	w := p.Worker()
	awaitTear(p)
	w.Kill()
	Must(t, os.WriteFile(p.Setting("RULES_FILE"), []byte("rules: [{match: '>', model: ema, alpha: 0.5}]"), 0o600))
	p.NATS.LeaveRoom(1 << 30)
	w.Start()
	p.Drain()
	e := checker.Gather(p)
	e.Rules = append(e.Rules, WalkRules)
	Must(t, e.Check())
}

func TestTheRemedyIsNamedWhenTearsHaveTakenEverySlot(t *testing.T) {
	t.Parallel()
	server := StartNATSWith(t, NATSConfig{
		Account: "max_file: 1GB", JetStream: "limits { batch { max_inflight_per_stream: 1 } }",
	})
	p := NewOn(t, server, noDatabase, "PARTITIONS=1")
	p.Feed(Walks(20, 4), 2000)
	server.LeaveRoom(45_000)
	w := p.Worker()
	awaitTear(p)
	// That may have been a fast batch, which takes no slot. Its retries are atomic, and tear in the same room.
	for try := 0; try < 5 && !strings.Contains(w.Log(), "restart the NATS server"); try++ {
		server.LeaveRoom(45_000)
		time.Sleep(time.Second)
	}
	server.LeaveRoom(1 << 30)
	w.AwaitLog("restart the NATS server")
	awaitStatus(p, "UNHEALTHY", "restart the NATS server")
	server.Restart()
	checker.Verify(p)
}

// awaitStatus waits until `processor status` says all of some things.
func awaitStatus(p *Pipeline, parts ...string) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error {
		out := Run(p.T, p.Env, "", "status")
		lacks := func(part string) bool { return !strings.Contains(out.Stdout, part) }
		return Unless(!slices.ContainsFunc(parts, lacks), "the status lacks one of %q: %v", parts, out)
	})
}

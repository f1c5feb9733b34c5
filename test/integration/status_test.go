package integration

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestAWorkerOutlivesAPayloadViolation(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	w := p.Worker().AwaitReady()
	// A reload does not tell clients of the new limit, so the next large rejection breaks it.
	p.NATS.Config.Rest = "max_payload: 16KB"
	p.NATS.Reload()
	p.Send("binary", strings.Repeat("\x01", 5000))
	p.Send("a", "1")
	w.AwaitLog("Maximum Payload Violation")
	fresh := Attach(t, p.NATS.URL(), "off")
	equal(t, "records", len(checker.Verify(fresh).Output), 2)
	w.AwaitReady().Stop()
}

func TestStatusSaysThatNATSIsFull(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Account: "max_file: 1GB"}), noDatabase)
	w := p.Worker().AwaitReady()
	p.NATS.LeaveRoom(0)
	awaitStatus(p, "UNHEALTHY", "NATS is full")
	time.Sleep(state.LeaseTTL + time.Second)
	for range 2 {
		awaitStatus(p, "UNHEALTHY", "NATS is full")
		equal(t, "a worker is missed", strings.Contains(Run(t, p.Env, "", "status").Stdout, "no worker"), false)
		w.Restart() // This one cannot even get into the roster.
	}
	p.NATS.LeaveRoom(1 << 30)
	awaitStatus(p, ": healthy")
}

func TestStatusSaysThatTheInputIsFull(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "STREAM_MAX_BYTES=1MB")
	p.Worker().AwaitReady()
	p.Send("a", "1"+strings.Repeat(" ", 995_000))
	awaitStatus(p, "UNHEALTHY", "refuses new input")
}

func TestStatusSuggestsALimitThatTheAccountAllows(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Account: "max_file: 90000000"}), noDatabase)
	p.Worker().AwaitReady()
	awaitStatus(p, ": healthy", "warning: ", "can tear")
	suggested := regexp.MustCompile(`STREAM_MAX_BYTES=\w+`).FindString(p.Run("status"))
	equal(t, "the suggestion", suggested, "STREAM_MAX_BYTES=29MB")
	Run(t, append(p.Env, suggested), "", "setup").OK(t)
	var status state.Status
	Must(t, json.Unmarshal([]byte(p.Run("status", "--json")), &status))
	equal(t, "warnings", len(status.Warnings), 0)
}

func TestReachingMaxSeriesIsReported(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "PARTITIONS=1", "MAX_SERIES=2")
	w := p.Worker()
	p.Send("a", `{"x":1,"y":2,"z":3}`)
	w.AwaitLog("MAX_SERIES")
	awaitStatus(p, "UNHEALTHY", "MAX_SERIES")
	w.AwaitReady()
	p.Run("forget", "a.x")
	awaitStatus(p, ": healthy")
}

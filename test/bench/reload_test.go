//go:build bench

package bench

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	. "fleetfilter/test/testbed"
)

const reloadSeries = 100_000

// rulesForEach gives every sensor an entry of its own, with a comment that brings the file near its limit.
func rulesForEach(keys string) string {
	var text strings.Builder
	text.WriteString("rules:\n")
	for i := range reloadSeries {
		entry := fmt.Sprintf("- {match: s%d, valid: [-40, %d], interval: 1m, %s} ", i, 1000+i, keys)
		text.WriteString(entry + strings.Repeat("#", 164-len(entry)) + "\n")
	}
	return text.String()
}

// sendSteadily goes round the sensors at 5,000 messages a second, until ctx ends.
func sendSteadily(ctx context.Context, p *Pipeline) {
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for sent := 0; ctx.Err() == nil; <-ticker.C {
		for range 10 {
			_ = p.Conn.Publish(fmt.Sprint("sensors.raw.s", sent%reloadSeries), fmt.Append(nil, 20+sent%7))
			sent++
		}
	}
}

// TestReload measures the longest that any reading waits for its result, from the broker's time to a subscriber.
func TestReload(t *testing.T) {
	p := newPipeline(t, "auto")
	path := p.Setting("RULES_FILE")
	Must(t, os.WriteFile(path, []byte(rulesForEach("gate: 5")), 0o600))
	publisher, err := p.NewPublisher()
	Must(t, err)
	w := p.Worker().AwaitReady()
	for i := range 3 * reloadSeries {
		subject := fmt.Sprint("sensors.raw.s", i%reloadSeries)
		Must(t, publisher.Publish(&nats.Msg{Subject: subject, Data: fmt.Append(nil, i%7)}))
	}
	Must(t, publisher.Wait(t.Context()))
	p.AwaitRows(3 * reloadSeries)

	var longest atomic.Int64
	_, err = p.Conn.Subscribe("sensors.filtered.>", func(m *nats.Msg) {
		if r, err := record.ParseResult(m.Data); err == nil {
			longest.Store(max(longest.Load(), time.Now().UnixNano()-r.Received))
		}
	})
	Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	sending.Go(func() { sendSteadily(ctx, p) })
	defer sending.Wait()
	defer stop()

	for _, step := range []struct{ name, keys string }{
		{"no reload", "gate: 5"},
		{"the same models", "gate: 5, missing: [-999]"},
		{"every model changed", "gate: 6"},
		{"every family changed", "model: random-walk, q: 1, r: 1"},
	} {
		text := rulesForEach(step.keys)
		set, err := rules.Parse(text)
		Must(t, err)
		Must(t, os.WriteFile(path, []byte(text), 0o600))
		time.Sleep(2 * time.Second)
		longest.Store(0)
		began := time.Now()
		if step.name != "no reload" {
			w.Signal(syscall.SIGHUP)
		}
		var took, slowestStatus time.Duration
		for took == 0 || time.Since(began) < took+3*time.Second {
			asked := time.Now()
			Run(t, p.Env, "", "status")
			slowestStatus = max(slowestStatus, time.Since(asked))
			if took == 0 && haveAllPartitions(p, set) {
				took = time.Since(began)
			}
			time.Sleep(500 * time.Millisecond)
		}
		fmt.Printf("%-22s %d MB in force within %v; longest wait for a result %v; slowest status %v; peak %.0f MB\n",
			step.name, len(text)/1e6, took.Round(time.Second/10), time.Duration(longest.Load()).Round(time.Millisecond),
			slowestStatus.Round(time.Millisecond), megabytes(w.Process, "VmHWM"))
	}
}

func haveAllPartitions(p *Pipeline, set *rules.Set) bool {
	shape, err := p.Shape(p.T.Context())
	Must(p.T, err)
	for n := range shape.Partitions {
		head, _, err := p.Head(p.T.Context(), n)
		Must(p.T, err)
		if head.Settings.RulesDigest != set.Digest() {
			return false
		}
	}
	return true
}

package integration

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
	. "fleetfilter/test/testbed"
)

// hook is a webhook that keeps the bodies which it has taken.
type hook struct {
	url    string
	mu     sync.Mutex
	bodies []string
}

// startHook takes a body unless refuse has answered it.
func startHook(t *testing.T, refuse func(w http.ResponseWriter, body string) bool) *hook {
	h := new(hook)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if refuse(w, string(body)) {
			return
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		h.bodies = append(h.bodies, string(body))
	}))
	t.Cleanup(server.Close)
	h.url = server.URL
	return h
}

func (h *hook) taken() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.bodies)
}

func (h *hook) await(t *testing.T, limit time.Duration, text string) {
	t.Helper()
	Eventually(t, limit, func() error {
		return Unless(strings.Contains(strings.Join(h.taken(), "\n"), text), "the webhook lacks %s", text)
	})
}

// flood stores the events of a fleet that has fallen silent.
func flood(p *Pipeline, count int) {
	publisher, err := p.NewPublisher()
	Must(p.T, err)
	for i := range count {
		r := record.Record{Kind: record.EventKind, Event: record.Event{
			Sensor: fmt.Sprint("s", i), Kind: watch.Silent, IsFiring: true,
			Origin: record.Origin{Seq: 1, Idx: uint32(i), Received: time.Now().UnixNano()},
		}}
		Must(p.T, publisher.Publish(&nats.Msg{Subject: string(r.AppendSubject(nil, p.Pipeline)), Data: r.AppendJSON(nil)}))
	}
	Must(p.T, publisher.Wait(p.T.Context()))
}

func alertingPipeline(t *testing.T, settings ...string) *Pipeline {
	return New(t, append(settings, noDatabase, "RULES_FILE="+File(t, "rules.yaml", plainAlert))...)
}

func TestARefusedEventIsSetAsideAndAPauseIsKept(t *testing.T) {
	t.Parallel()
	var askedAt, askedAgainAt atomic.Int64
	h := startHook(t, func(w http.ResponseWriter, body string) bool {
		var status int
		if _, err := fmt.Sscanf(body, `{"about":"s%d"}`, &status); err != nil {
			return false
		}
		if status == http.StatusTooManyRequests && !askedAt.CompareAndSwap(0, time.Now().UnixMilli()) {
			askedAgainAt.Store(time.Now().UnixMilli())
			return false
		}
		w.Header().Set("Retry-After", "3")
		http.Error(w, "invalid_payload", status)
		return true
	})
	p := alertingPipeline(t, "WEBHOOK_URL="+h.url, `WEBHOOK_BODY={"about":"{{.series}}"}`, "PARTITIONS=1")
	p.Worker().AwaitReady()
	for _, sensor := range strings.Fields("s400 s413 s415 s422 s429 last") {
		p.Send(sensor, "25")
	}
	h.await(t, Patience, "last")
	equal(t, "the bodies", fmt.Sprint(h.taken()), `[{"about":"s429"} {"about":"last"}]`)
	equal(t, "the pause was kept", askedAgainAt.Load()-askedAt.Load() >= 3000, true)
	awaitStatus(p, "UNHEALTHY", "fault event-refused, webhook, 4×", `"s422"`, "invalid_payload")
}

func TestAFloodShowsAsLagAndAlertsOvertakeIt(t *testing.T) {
	t.Parallel()
	h := startHook(t, func(http.ResponseWriter, string) bool {
		time.Sleep(50 * time.Millisecond)
		return false
	})
	p := alertingPipeline(t, "WEBHOOK_URL="+h.url)
	flood(p, 100_000)
	w := p.Worker().AwaitReady()
	p.Send("freezer", "25")
	awaitStatus(p, "UNHEALTHY", "RECEIVER", "behind; with WEBHOOK_ORDER=alerts-first")
	equal(t, "the metric has the lag", w.Metric(`fleetfilter_delivery_lag_seconds{receiver="webhook"}`) > 30, true)
	w.Stop()
	equal(t, "an alert has overtaken by default", strings.Contains(fmt.Sprint(h.taken()), "freezer"), false)

	w = p.Worker("WEBHOOK_ORDER=alerts-first")
	h.await(t, Patience, `"high","state":"firing"`)
	time.Sleep(2 * time.Second) // The progress is saved.
	w.Restart()
	p.Send("freezer", "15")
	h.await(t, Patience, `"high","state":"resolved"`)
	alerts, next := 0, 0
	for _, body := range h.taken() {
		e, err := record.ParseEvent([]byte(body))
		Must(t, err)
		if e.Kind != watch.Silent {
			alerts++
			continue
		}
		equal(t, "no built-in event is skipped", int(e.Idx) <= next, true)
		next = int(e.Idx) + 1
	}
	equal(t, "alerts", alerts, 2)
}

func TestEventsThatExpireUndeliveredAreAFault(t *testing.T) {
	t.Parallel()
	h := startHook(t, func(http.ResponseWriter, string) bool { return false })
	p := alertingPipeline(t, "WEBHOOK_URL="+h.url)
	output, err := p.JS.Stream(t.Context(), p.Output)
	Must(t, err)
	expire := func() {
		flood(p, 10)
		Must(t, output.Purge(t.Context()))
	}
	expire() // These are from before there was a webhook.
	w := p.Worker().AwaitReady()
	p.Send("a", "25")
	h.await(t, Patience, "high")
	awaitStatus(p, ": healthy")
	w.Stop()
	expire()
	w.Start()
	awaitStatus(p, "fault delivery-expired, webhook")
}

func TestEachAlertmanagerIsFedByItselfAndAlertsFirst(t *testing.T) {
	t.Parallel()
	sound, flaky := StartAlertmanager(t), StartAlertmanager(t)
	target, err := url.Parse(flaky.URL)
	Must(t, err)
	var hangs, swallows atomic.Bool
	var swallowed atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case hangs.Load():
			_, _ = io.Copy(io.Discard, r.Body) // The server notices a client that has gone only after the body.
			<-r.Context().Done()
		case swallows.Load():
			if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "back within") {
				swallowed.Add(1)
			}
		default:
			httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
		}
	}))
	t.Cleanup(proxy.Close)
	slow := startHook(t, func(http.ResponseWriter, string) bool {
		time.Sleep(time.Second)
		return false
	})
	p := alertingPipeline(t, "ALERTMANAGER_URL="+proxy.URL+","+sound.URL)
	w := p.Worker().AwaitReady()
	p.Send("a", "25")
	p.Send("b", "25")
	flaky.Await("high a", "high b")

	swallows.Store(true)
	p.Send("b", "15")
	Eventually(t, Patience, func() error { return Unless(swallowed.Load() > 0, "no resolution was sent") })
	swallows.Store(false)
	flaky.Await("high a") // It is told again.

	hangs.Store(true)
	began := time.Now()
	p.Send("c", "25")
	sound.Await("high a", "high c")
	p.Send("a", "15")
	sound.Await("high c")
	equal(t, "the sound server has waited for the other", time.Since(began) > 9*time.Second, false)
	awaitStatus(p, "delivering to alertmanager:")
	w.Restart()
	hangs.Store(false)
	flaky.Await("high c")
	awaitStatus(p, ": healthy", "alertmanager-2")

	w.Stop()
	flood(p, 100_000)
	p.Worker("ALERTMANAGER_URL=" + slow.url)
	p.Send("c", "15")
	slow.await(t, Patience, "back within") // In the stream's order, that would take 200 s.
}

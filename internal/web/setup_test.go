package web_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/web"
	"fleetfilter/internal/worker"
	. "fleetfilter/test/testbed"
)

const noDatabase = "CLICKHOUSE_DSN=off"

// client follows no redirect and uses no proxy, so every request goes to the test's own server and nowhere else.
var client = &http.Client{
	Timeout:       Patience,
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// site is a server on loopback.
type site struct {
	*web.Server
	url string
}

func listen(t *testing.T, config web.Config) *site {
	t.Helper()
	config.Board = &health.Board{}
	var server *web.Server
	// Another process may take a free port first.
	Eventually(t, Patience, func() (err error) {
		config.Addr = Addr(Port())
		server, err = web.Listen(config)
		return err
	})
	t.Cleanup(server.Close)
	return &site{Server: server, url: "http://" + config.Addr}
}

// attach gives the site a worker of a new pipeline, and waits until that is ready.
func (s *site) attach(t *testing.T, settings ...string) *Pipeline {
	t.Helper()
	p := New(t, append(settings, "PARTITIONS=2")...)
	shape, err := p.Shape(t.Context())
	Must(t, err)
	set, err := rules.Parse(WalkRules)
	Must(t, err)
	s.Board.Report(worker.Starting, health.Blocked, "the worker has yet to take up its work")
	w := worker.New(consumer.Config{
		Store: p.Store, Board: s.Board, Shape: shape, Rules: set,
		CheckpointInterval: time.Second, Limits: fleet.Limits{MaxSeries: 1000, ForgetAfter: time.Hour},
	}, p.DB == nil)
	if p.DB != nil {
		options, err := database.Options(p.ClickHouse.DSN, "")
		Must(t, err)
		db, err := database.Open(options, database.Schema{Pipeline: string(p.Pipeline)})
		Must(t, err)
		t.Cleanup(func() { _ = db.Close() })
		w.SetDatabase(db)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		err := w.Run(ctx)
		if err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	s.Attach(w)
	Eventually(t, Patience, func() error { return Unless(s.Board.Ready(), "not ready: %v", s.Board.Problems()) })
	return p
}

type answer struct {
	request string
	status  int
	header  http.Header
	body    string
}

// do sends a request. Each header is given as "Name: value".
func (s *site) do(t *testing.T, method, path, body string, headers ...string) answer {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.url+path, strings.NewReader(body))
	Must(t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	response, err := client.Do(request)
	Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	Must(t, err)
	described := strings.Join(append([]string{method, path}, headers...), " ")
	return answer{request: described, status: response.StatusCode, header: response.Header, body: string(text)}
}

func (s *site) get(t *testing.T, path string, headers ...string) answer {
	t.Helper()
	return s.do(t, http.MethodGet, path, "", headers...)
}

// want checks the status, and that the body mentions a text.
func (a answer) want(t *testing.T, status int, text string) {
	t.Helper()
	if a.status != status || !strings.Contains(a.body, text) {
		t.Errorf("%.200s: got %d %.300q, want %d with %q", a.request, a.status, a.body, status, text)
	}
}

// getJSON decodes a route's answer. It asks again while a worker or a server is too slow to answer.
func getJSON[T any](t *testing.T, s *site, path string) T {
	t.Helper()
	var a answer
	Eventually(t, Patience, func() error {
		a = s.get(t, path)
		isWhole := a.status != http.StatusServiceUnavailable && !strings.Contains(a.body, `"silent_workers":1`)
		return Unless(isWhole, "%s: %s", path, a.body)
	})
	equal(t, "the status of "+path, a.status, http.StatusOK)
	equal(t, "the type of "+path, a.header.Get("Content-Type"), "application/json")
	var value T
	Must(t, json.Unmarshal([]byte(a.body), &value))
	return value
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

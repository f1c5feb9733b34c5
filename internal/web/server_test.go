package web_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"fleetfilter/internal/health"
	"fleetfilter/internal/web"
	. "fleetfilter/test/testbed"
)

func TestBeforeAWorkerIsAttachedThePageAndHealthAnswerAndTheAPIWaits(t *testing.T) {
	s := listen(t, web.Config{})
	s.get(t, "/").want(t, http.StatusOK, "<title>")
	s.get(t, "/healthz").want(t, http.StatusOK, "ok")
	s.get(t, "/ping").want(t, http.StatusNoContent, "")
	s.get(t, "/metrics").want(t, http.StatusOK, "fleetfilter_series")
	s.get(t, "/api/status").want(t, http.StatusServiceUnavailable, "waiting for NATS")
	s.get(t, "/api/unknown").want(t, http.StatusNotFound, "")
	s.do(t, http.MethodPost, "/api/status", "").want(t, http.StatusMethodNotAllowed, "")
}

func TestAProblemComesAndGoesAndReadinessFollows(t *testing.T) {
	s := listen(t, web.Config{})
	s.Board.Report("reading", health.Blocked, "the stream is gone")
	s.get(t, "/readyz").want(t, http.StatusServiceUnavailable, "not ready\nreading: the stream is gone")
	s.Board.Report("reading", health.Blocked, "")
	s.get(t, "/readyz").want(t, http.StatusOK, "ready")
}

func TestTheConnectionIsClosedForGoodAndTheHealthCheckFails(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	p := s.attach(t, noDatabase)
	s.get(t, "/healthz").want(t, http.StatusOK, "ok")
	p.Conn.Close()
	s.get(t, "/healthz").want(t, http.StatusServiceUnavailable, "closed")
}

func TestProfilesAndWriteRoutesAreOffUntilTheyAreSet(t *testing.T) {
	off := listen(t, web.Config{})
	off.get(t, "/debug/pprof/").want(t, http.StatusNotFound, "")
	for _, path := range []string{"/ingest/a", "/write", "/api/v2/write"} {
		off.do(t, http.MethodPost, path, "1").want(t, http.StatusNotFound, "INGEST_TOKEN")
	}
	listen(t, web.Config{Profiling: true}).get(t, "/debug/pprof/").want(t, http.StatusOK, "goroutine")
}

// Only the header names other hosts here. Every connection goes to the test's own server.
func TestOnlyLoopbackAndListedHostsAreServed(t *testing.T) {
	s := listen(t, web.Config{Hosts: []string{" Fleet.Example "}})
	for _, host := range []string{"localhost", "localhost:8080", "127.0.0.1", "[::1]:8080", "fleet.example:443"} {
		s.get(t, "/", "Host: "+host).want(t, http.StatusOK, "<title>")
	}
	for _, host := range []string{"other.example", "localhost.example", "127.0.0.1.example", "a.fleet.example"} {
		for _, path := range []string{"/", "/api/fleet", "/metrics", "/readyz"} {
			s.get(t, path, "Host: "+host).want(t, http.StatusForbidden, "HTTP_HOSTS")
		}
	}
}

func TestAPublicServerTakesAnyHostAndWarnsOfThat(t *testing.T) {
	s := listen(t, web.Config{Public: true})
	s.get(t, "/", "Host: other.example").want(t, http.StatusOK, "<title>")
	equal(t, "warnings", len(s.Board.Risks()), 1)
}

func TestAnAddressBeyondLoopbackIsRefusedWithoutAGuard(t *testing.T) {
	// The port is invalid, so nothing listens even if the check is broken.
	_, err := web.Listen(web.Config{Addr: ":-1", Board: &health.Board{}})
	isRefused := err != nil && strings.Contains(err.Error(), "HTTP_TOKEN")
	Must(t, Unless(isRefused, "got %v, want an error that asks for HTTP_TOKEN", err))
}

func TestTheTokenOpensTheDashboardAndHealthNeedsNone(t *testing.T) {
	s := listen(t, web.Config{Token: "look", IngestToken: "write", Profiling: true})
	for _, path := range []string{"/", "/api/status", "/api/live", "/api/history.csv", "/debug/pprof/"} {
		s.get(t, path).want(t, http.StatusUnauthorized, "HTTP_TOKEN")
	}
	for _, wrong := range []string{"Bearer", "Bearer loo", "Bearer looks", "Bearer write"} {
		s.get(t, "/", "Authorization: "+wrong).want(t, http.StatusUnauthorized, "HTTP_TOKEN")
	}
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:look"))
	for _, right := range []string{"Bearer look", "Token anyone:look", basic} {
		s.get(t, "/", "Authorization: "+right).want(t, http.StatusOK, "<title>")
	}
	s.get(t, "/healthz").want(t, http.StatusOK, "ok")
	refusal := s.do(t, http.MethodPost, "/ingest/a", "1", "Authorization: Bearer look")
	refusal.want(t, http.StatusUnauthorized, "INGEST_TOKEN")
}

func TestEveryAnswerForbidsSniffingAndForeignScripts(t *testing.T) {
	s := listen(t, web.Config{})
	for _, a := range []answer{s.get(t, "/"), s.get(t, "/api/fleet"), s.get(t, "/", "Host: other.example")} {
		equal(t, a.request, a.header.Get("X-Content-Type-Options"), "nosniff")
		policy := a.header.Get("Content-Security-Policy")
		Must(t, Unless(strings.HasPrefix(policy, "default-src 'self';"), "%s has the policy %q", a.request, policy))
	}
}

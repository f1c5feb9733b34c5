// Package web serves a worker's dashboard, JSON API, health, metrics and write routes.
package web

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"fleetfilter/internal/embedded"
	"fleetfilter/internal/health"
	"fleetfilter/internal/worker"
)

//go:embed static
var static embed.FS

// Config says where to listen, and for whom.
type Config struct {
	Addr               string // or "off"
	Token, IngestToken string
	Hosts              []string // names besides loopback's under which the dashboard is served
	Public, Profiling  bool
	Board              *health.Board
}

// Server is a worker's HTTP server. It answers health checks before the worker is attached.
type Server struct {
	Config
	http     http.Server
	loopback bool
	worker   atomic.Pointer[worker.Worker]
	queries  chan struct{} // holds a token for each query under way
	writes   chan struct{} // and for each write
}

// Listen starts serving.
func Listen(c Config) (*Server, error) {
	s := &Server{Config: c, queries: make(chan struct{}, 4), writes: make(chan struct{}, 16)}
	if c.Addr == "off" {
		return s, nil
	}
	host, _, _ := net.SplitHostPort(c.Addr) // Listen reports a bad address
	s.loopback = embedded.IsLoopback(host)
	if !s.loopback && c.Token == "" && c.IngestToken == "" && !c.Public && len(c.Hosts) == 0 {
		return nil, errors.New("HTTP_ADDR is beyond loopback, so set HTTP_TOKEN, " +
			"or HTTP_HOSTS or HTTP_PUBLIC=true to show the fleet to anyone who can reach it")
	}
	if c.Public && c.Token == "" {
		c.Board.Report("serving the dashboard", health.Risk, "with HTTP_PUBLIC=true and no HTTP_TOKEN, "+
			"any web page that a visitor opens can read the fleet; HTTP_HOSTS prevents that")
	}
	listener, err := net.Listen("tcp", c.Addr)
	if err != nil {
		return nil, fmt.Errorf("the address is in use or not allowed; set HTTP_ADDR to another (%w)", err)
	}
	s.http.Handler = s.routes()
	s.http.ReadHeaderTimeout = 10 * time.Second
	s.http.IdleTimeout = 2 * time.Minute
	s.http.ErrorLog = slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug)
	go func() { _ = s.http.Serve(listener) }() // It ends with Close.
	slog.Info("serving the dashboard", "url", "http://"+listener.Addr().String())
	return s, nil
}

// Attach gives the server its worker.
func (s *Server) Attach(w *worker.Worker) { s.worker.Store(w) }

// Close stops serving.
func (s *Server) Close() { _ = s.http.Close() }

func (s *Server) routes() http.Handler {
	site := http.NewServeMux()
	files, _ := fs.Sub(static, "static") // The name is valid, so there is no error.
	site.Handle("GET /", http.FileServerFS(files))
	site.Handle("GET /api/status", s.api(s.status))
	site.Handle("GET /api/fleet", s.api(s.fleet))
	site.Handle("GET /api/series", s.api(s.series))
	site.Handle("GET /api/left-out", s.api(s.leftOut))
	site.Handle("GET /api/history", s.api(s.history))
	site.Handle("GET /api/path", s.api(s.path))
	site.Handle("GET /api/refilter", s.api(s.refilter))
	site.Handle("GET /api/rejections", s.api(s.rejections))
	site.Handle("GET /api/events", s.api(s.events))
	site.Handle("GET /api/stretch", s.api(s.stretch))
	site.Handle("GET /api/labels", s.api(s.labelValues))
	site.Handle("GET /api/extent", s.api(s.extent))
	site.Handle("GET /api/history.csv", s.attached(s.download))
	site.Handle("GET /api/live", s.attached(s.live))
	site.Handle("GET /metrics/series", s.attached(s.scrape))
	if s.Profiling {
		site.HandleFunc("GET /debug/pprof/", pprof.Index)
		site.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	}

	mux := http.NewServeMux()
	mux.Handle("/", s.guard(site))
	mux.HandleFunc("GET /healthz", s.alive)
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("GET /metrics", promhttp.Handler())
	mux.HandleFunc("GET /ping", influxPing)
	mux.Handle("POST /write", s.writing(s.writeLines))
	mux.Handle("POST /api/v2/write", s.writing(s.writeLines))
	mux.Handle("POST /api/v3/write_lp", s.writing(s.writeLines))
	mux.HandleFunc("GET /health", s.influxHealth)
	mux.Handle("GET /query", s.withIngestToken(http.HandlerFunc(s.influxQuery)))
	mux.Handle("POST /query", s.withIngestToken(http.HandlerFunc(s.influxQuery)))
	mux.Handle("POST /ingest/{sensor...}", s.writing(s.ingest))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy",
			"default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		if s.loopback && !s.Public && !s.isOwnHost(r) {
			fail(w, errForeignHost)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

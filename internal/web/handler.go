package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/worker"
)

// queryTime bounds every request to the API.
const queryTime = query.MaxTime

// problem is an error with its HTTP status.
type problem struct {
	status int
	text   string
}

func (p problem) Error() string { return p.text }

func badRequest(format string, args ...any) error {
	return problem{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// fail answers with an error. One that is not of the type problem comes from NATS or ClickHouse.
func fail(w http.ResponseWriter, err error) {
	p, isProblem := errors.AsType[problem](err)
	if !isProblem {
		p = problem{http.StatusServiceUnavailable, err.Error()}
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(p.status)
	// InfluxDB's clients show "error" (v1) or "message" (v2).
	_ = json.NewEncoder(w).Encode(map[string]string{"error": p.text, "message": p.text})
}

// request is a request with the worker that serves it.
type request struct {
	*http.Request
	worker *worker.Worker
	err    error // the first bad parameter
}

func (r *request) param(name string) string { return r.URL.Query().Get(name) }

// number reads a parameter, which must be from low to high.
func (r *request) number(name string, absent, low, high float64) float64 {
	if r.param(name) == "" {
		return absent
	}
	v, err := strconv.ParseFloat(r.param(name), 64)
	isAllowed := err == nil && v >= low && v <= high
	if !isAllowed && r.err == nil {
		r.err = badRequest("%s must be a number from %.11g to %.11g", name, low, high)
	}
	return v
}

func (s *Server) attached(handle func(http.ResponseWriter, *request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := errors.New("the worker is still waiting for NATS")
		if attached := s.worker.Load(); attached != nil {
			err = handle(w, &request{Request: r, worker: attached})
		}
		if err != nil {
			fail(w, err)
		}
	})
}

// limited runs work when one of the slots is free, and within a time.
func limited(r *request, slots chan struct{}, limit time.Duration, work func() error) error {
	ctx, cancel := context.WithTimeout(r.Context(), limit)
	defer cancel()
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return errors.New("too many requests are under way")
	}
	r.Request = r.WithContext(ctx)
	return work()
}

func (s *Server) api(answer func(*request) (any, error)) http.Handler {
	return s.attached(func(w http.ResponseWriter, r *request) error {
		var body any
		if err := limited(r, s.queries, queryTime, func() (err error) {
			body, err = answer(r)
			return err
		}); err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
		return nil
	})
}

package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"fleetfilter/internal/broker"
)

// alive fails while the worker has a connection that will never work again. A new worker then takes its place.
func (s *Server) alive(w http.ResponseWriter, _ *http.Request) {
	if attached := s.worker.Load(); attached != nil && attached.Store().Broker.Conn.IsClosed() {
		http.Error(w, broker.ErrClosed.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *Server) ready(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	verdict := "ready"
	if !s.Board.Ready() {
		verdict = "not ready"
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintln(w, strings.Join(slices.Concat([]string{verdict}, s.Board.Problems(), s.Board.Links()), "\n"))
}

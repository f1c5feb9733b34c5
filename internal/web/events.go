package web

import (
	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
)

const usualEvents, maxEvents = 100, 1000

// events lists the newest events, or those that are firing.
func (s *Server) events(r *request) (any, error) {
	selection := r.eventSelection()
	limit := int(r.number("limit", usualEvents, 1, maxEvents))
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	events, matched, err := tables.Events(r.Context(), selection, limit)
	if events == nil {
		events = []record.Event{} // The answer has a list even then, and never null.
	}
	return struct {
		Events  []record.Event `json:"events"`
		Matched uint64         `json:"matched"`
	}{events, matched}, err
}

func (r *request) eventSelection() query.EventSelection {
	selection := query.EventSelection{Kind: r.param("kind"), Search: r.param("search")}
	switch r.param("active") {
	case "", "false":
	case "true":
		selection.OnlyActive = true
	default:
		r.err = badRequest("active must be true or false")
	}
	if r.param("sensor") != "" {
		selection.Series = new(r.series())
	}
	if r.param("from") != "" {
		selection.From = new(int64(r.seconds("from", 0) * 1e9))
	}
	if r.param("to") != "" {
		selection.To = new(int64(r.seconds("to", 0) * 1e9))
	}
	return selection
}

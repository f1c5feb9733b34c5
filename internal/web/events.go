package web

import (
	"math"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
)

const usualEvents, maxEvents = 100, 1000

// events lists the newest events, or those that are firing.
func (s *Server) events(r *request) (any, error) {
	selection := r.eventSelection()
	limit := int(r.number("limit", usualEvents, 1, maxEvents))
	offset := int(r.number("offset", 0, 0, query.MaxRows-maxEvents))
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	events, err := tables.Events(r.Context(), selection, offset, limit)
	if err != nil {
		return nil, err
	}
	wantedKind := selection.Kind
	selection.Kind = ""
	kinds, err := tables.CountEvents(r.Context(), selection)
	var matched uint64
	for kind, count := range kinds {
		if wantedKind == "" || kind == wantedKind {
			matched += count
		}
	}
	// The answer has a list even if it is empty, and never null.
	return map[string]any{"events": append([]record.Event{}, events...), "matched": matched, "kinds": kinds}, err
}

// stretch gives the times at which an event fired and was resolved. The request has the keys of either record.
func (s *Server) stretch(r *request) (any, error) {
	name := r.name()
	event := record.Event{Sensor: name.Sensor, Field: name.Field, Kind: r.param("kind")}
	event.Seq = uint64(r.number("seq", 0, 0, 1<<53))
	event.Idx = uint32(r.number("idx", 0, 0, math.MaxUint32))
	received, err := time.Parse(time.RFC3339Nano, r.param("received"))
	if err != nil || event.Kind == "" {
		return nil, badRequest("kind, received, seq and idx must be those of an event")
	}
	event.Received = received.UnixNano()
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	stretch, err := tables.Stretch(r.Context(), &event)
	return map[string]*float64{"from": stretch.From, "to": stretch.To}, err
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

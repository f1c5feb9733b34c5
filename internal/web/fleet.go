package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// These routes answer from the workers' memory and from NATS, so they need no database.

func (s *Server) status(r *request) (any, error) {
	status, err := r.worker.Store().Status(r.Context())
	return struct {
		*state.Status
		Database bool `json:"database"`
		Ingest   bool `json:"ingest"`
	}{status, r.worker.Database() != nil, s.IngestToken != ""}, err
}

func (s *Server) fleet(r *request) (any, error) {
	q := &listing.Query{
		Search: record.Cut(r.param("search"), 2*record.MaxName+1), Flag: r.param("flag"),
		Sort:       cmp.Or(r.param("sort"), listing.Sorts[0]),
		Descending: r.param("order") == "desc", Limit: int(r.number("limit", 50, 1, listing.MaxPage)),
		Now: time.Now().UnixNano(), Labels: slices.DeleteFunc(r.URL.Query()["label"], func(l string) bool { return l == "" }),
	}
	switch after, mistake := r.param("after"), q.Check(); {
	case r.err != nil:
		return nil, r.err
	case mistake != nil:
		return nil, badRequest("%v", mistake)
	case after != "" && json.Unmarshal([]byte(after), &q.After) != nil:
		return nil, badRequest("after must be the value of next from the page before")
	}
	page, silent, err := r.worker.List(r.Context(), q)
	var next []byte
	if len(page.Rows) == q.Limit && page.Matched-page.Earlier > q.Limit {
		next, _ = json.Marshal(page.Rows[q.Limit-1].Place) // A Place always encodes.
	}
	page.Rows = append([]listing.Row{}, page.Rows...)
	r.addLabels(page.Rows)
	return struct {
		listing.Page
		Next          string `json:"next"`
		SilentWorkers int    `json:"silent_workers"`
	}{page, string(next), silent}, err
}

// addLabels leaves the rows without if the labels cannot be read, since the series matter more.
func (r *request) addLabels(rows []listing.Row) {
	table, _ := r.worker.Labels.Table(r.Context())
	for i := range rows {
		rows[i].Labels = table.Of(rows[i].Sensor)
	}
}

// labelValues gives the values of each label that has few enough to choose from.
func (s *Server) labelValues(r *request) (any, error) {
	const most = 500
	table, err := r.worker.Labels.Table(r.Context())
	return map[string]any{"labels": table.Values(most)}, err
}

func (r *request) name() record.Name {
	if r.param("sensor") == "" && r.err == nil {
		r.err = badRequest("sensor is needed")
	} else if len(r.param("sensor")) > record.MaxName || len(r.param("field")) > record.MaxName {
		r.err = badRequest("a name has at most %d bytes", record.MaxName)
	}
	return record.Name{Sensor: r.param("sensor"), Field: r.param("field")}
}

func (s *Server) series(r *request) (any, error) {
	name := r.name()
	if r.err != nil {
		return nil, r.err
	}
	page, silent, err := r.worker.List(r.Context(), &listing.Query{Only: &name, Limit: 1, Now: time.Now().UnixNano()})
	if len(page.Rows) == 0 && silent > 0 {
		return map[string]any{"series": nil, "silent_workers": silent}, err
	}
	if len(page.Rows) == 0 {
		return map[string]any{"series": nil}, err
	}
	r.addLabels(page.Rows)
	answer := map[string]any{"series": page.Rows[0]}
	if len(page.Forecasts) > 0 {
		answer["forecasts"] = page.Forecasts
	}
	return answer, err
}

func (s *Server) leftOut(r *request) (any, error) {
	name := r.name()
	if r.err != nil {
		return nil, r.err
	}
	fields, err := r.worker.LeftOut(r.Context(), name.Sensor)
	return map[string]any{"left_out": append([]listing.LeftOut{}, fields...)}, err
}

// live sends a series' results as server-sent events, as a plain subscriber gets them.
func (s *Server) live(w http.ResponseWriter, r *request) error {
	name, store := r.name(), r.worker.Store()
	if r.err != nil {
		return r.err
	}
	sub, err := store.Broker.Conn.SubscribeSync(store.Broker.Pipeline.Named(record.Filtered,
		record.SeriesName(name.Sensor, name.Field)))
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }()
	if err := errors.Join(sub.SetPendingLimits(2000, 2<<20), store.Broker.Conn.FlushTimeout(time.Second)); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/event-stream")
	for out := http.NewResponseController(w); out.Flush() == nil; {
		// A client too slow for the limits above is cut off, and reconnects.
		m, err := sub.NextMsgWithContext(r.Context())
		if err != nil {
			break
		}
		result, err := record.ParseResult(m.Data)
		if err == nil && result.Sensor == name.Sensor && result.Field == name.Field {
			fmt.Fprintf(w, "data: %s\n\n", result.AppendJSON(nil))
		}
	}
	return nil
}

package web

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"fleetfilter/internal/current"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/record"
)

// mostScraped bounds the series of one scrape.
const mostScraped = 10_000

// scrape gives Prometheus the latest results of the series that match, from all workers.
func (s *Server) scrape(w http.ResponseWriter, r *request) error {
	patterns := r.URL.Query()["match"]
	if len(patterns) != 1 {
		return badRequest("match is needed, once: a pattern such as plant1.>")
	}
	var gauges seriesGauges
	err := limited(r, s.queries, queryTime, func() (err error) {
		err = gauges.gather(r.Context(), r, patterns[0])
		if err == nil {
			gauges.labels, err = r.worker.Labels.Table(r.Context())
		}
		return err
	})
	if refusal, _ := errors.AsType[current.Refusal](err); refusal.Code == current.BadRequest {
		return badRequest("%v", err)
	}
	if err != nil {
		return err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(gauges)
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, r.Request)
	return nil
}

// gather keeps the newest result of each series. One that has come on two subjects has two filters.
func (g *seriesGauges) gather(ctx context.Context, r *request, pattern string) error {
	g.results = map[record.Name]record.Result{}
	for asked := (current.Request{Match: pattern}); ; {
		page, err := r.worker.Current(ctx, asked, current.MostBytes(r.worker.Store().Broker.Conn))
		if err != nil {
			return err
		}
		var decoded struct{ Results []json.RawMessage }
		if err := json.Unmarshal(page.AppendJSON(nil), &decoded); err != nil {
			return err
		}
		for _, text := range decoded.Results {
			result, err := record.ParseResult(text)
			if err != nil {
				return err
			}
			name := record.Name{Sensor: result.Sensor, Field: result.Field}
			if result.Received >= g.results[name].Received {
				g.results[name] = result
			}
		}
		g.unknown += page.Unknown
		if len(g.results) > mostScraped {
			return badRequest("more than %d series match; scrape narrower patterns, each as a job", mostScraped)
		}
		if page.Next == "" {
			return nil
		}
		asked.After = page.Next
	}
}

// seriesGauges is a collector of the gauges of some results.
type seriesGauges struct {
	results map[record.Name]record.Result
	unknown int // the series that are left out
	labels  *labels.Table
}

// Describe describes nothing, since the names of the labels differ from sensor to sensor.
func (seriesGauges) Describe(chan<- *prometheus.Desc) {}

func (g seriesGauges) Collect(out chan<- prometheus.Metric) {
	if g.unknown > 0 {
		const help = "The series that are left out, because they have had no reading since an upgrade."
		description := prometheus.NewDesc("fleetfilter_series_unknown", help, nil, nil)
		out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, float64(g.unknown))
	}
	for _, r := range g.results {
		byName := g.labelsOf(&r)
		add := func(name, help string, value float64) {
			if record.IsFinite(value) {
				description := prometheus.NewDesc("fleetfilter_series_"+name, help, nil, byName)
				out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value)
			}
		}
		add("estimate", "The estimate of the true value.", r.Estimate)
		add("error", "The standard deviation of the estimate.", math.Sqrt(r.Variance))
		add("value", "The last reading.", r.Value)
		add("time_seconds", "The Unix time of the last reading.", float64(r.TS)/1e9)
	}
}

// labelsOf gives a sensor's label another name if Prometheus could not take its own, or if that is in use.
func (g seriesGauges) labelsOf(r *record.Result) prometheus.Labels {
	byName := prometheus.Labels{"sensor": r.Sensor, "field": r.Field, "unit": r.Unit}
	own := g.labels.Of(r.Sensor)
	taken := []string{"sensor", "field", "unit", "job", "instance"}
	for _, column := range g.labels.Names() {
		name := notInLabelName.ReplaceAllString(column, "_")
		for slices.Contains(taken, name) || strings.IndexAny(name, "_0123456789") == 0 {
			name = "label_" + name
		}
		taken = append(taken, name)
		if own[column] != "" {
			byName[name] = strings.ToValidUTF8(own[column], "\uFFFD")
		}
	}
	return byName
}

var notInLabelName = regexp.MustCompile(`[^a-zA-Z0-9_]`)

package main

import (
	"fmt"

	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const prometheusPlugin = "prometheus"

// of selects a metric of the chosen job.
func of(metric string) string { return metric + `{job=~"$job"}` }

func rateBy(labels, metric string) string {
	return fmt.Sprintf("sum by (%s) (rate(%s[$__rate_interval]))", labels, of("fleetfilter_"+metric))
}

func slowest(step string) string {
	return "histogram_quantile(0.99, " + rateBy("le", step+"_seconds_bucket") + ")"
}

func health() *dashboard.DashboardBuilder {
	return newDashboard("fleetfilter: health", "fleetfilter-health", prometheusPlugin).
		WithVariable(choice(prometheusPlugin, "job", "label_values(fleetfilter_leases, job)")).
		WithPanel(number("Workers", "count("+of("fleetfilter_leases")+") or vector(0)", "red", "green")).
		WithPanel(number("Series", "sum("+of("fleetfilter_series")+")", "text", "text")).
		WithPanel(number("Problems", "sum("+of("fleetfilter_problems")+")", "green", "orange")).
		WithPanel(number("Stopped partitions", "sum("+of("fleetfilter_stopped_partitions")+")", "green", "red")).
		WithPanel(number("Faults", "sum("+of("fleetfilter_faults_total")+") or vector(0)", "green", "red")).
		WithPanel(number("Rules differ", "max("+of("fleetfilter_rules_differ")+")", "green", "orange")).
		WithPanel(graph("Results", "cps", line{"{{status}}", rateBy("status", "results_total")})).
		WithPanel(graph("Rejections", "cps", line{"{{reason}}", rateBy("reason", "rejections_total")})).
		WithPanel(graph("Rows stored", "cps", line{"{{table}}", rateBy("table", "rows_total")})).
		WithPanel(graph("Messages waiting", "short",
			line{"to be filtered", "max(" + of("fleetfilter_input_lag_messages") + ")"},
			line{"to be stored", "max(" + of("fleetfilter_sink_lag_messages") + ")"})).
		WithPanel(graph("Time taken, 99th percentile", "s", line{"commit", slowest("commit")},
			line{"insert", slowest("insert")}, line{"checkpoint", slowest("checkpoint")})).
		WithPanel(graph("Events firing", "short",
			line{"{{kind}}", "sum by (kind) (" + of("fleetfilter_events_firing") + ")"})).
		WithPanel(graph("MQTT messages", "cps", line{"{{outcome}}", rateBy("outcome", "mqtt_messages_total")})).
		WithPanel(graph("Memory", "bytes", line{"{{instance}}", of("process_resident_memory_bytes")})).
		WithPanel(graph("Cores in use", "short",
			line{"{{instance}}", "rate(" + of("process_cpu_seconds_total") + "[$__rate_interval])"}))
}

// number shows a count, in one colour at zero and in another above.
func number(title, query, atZero, above string) *stat.PanelBuilder {
	colours := dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).
		Steps([]dashboard.Threshold{{Color: atZero}, {Color: above, Value: new(1.0)}})
	return stat.NewPanelBuilder().Title(title).Span(4).Height(4).Datasource(source(prometheusPlugin)).
		Thresholds(colours).WithTarget(prometheus.NewDataqueryBuilder().RefId("A").Expr(query).Instant())
}

type line struct{ legend, query string }

func graph(title, unit string, lines ...line) *timeseries.PanelBuilder {
	panel := timeseries.NewPanelBuilder().Title(title).Span(8).Height(8).Unit(unit).Min(0).
		Datasource(source(prometheusPlugin))
	for i, l := range lines {
		id := string(rune('A' + i))
		panel.WithTarget(prometheus.NewDataqueryBuilder().RefId(id).Expr(l.query).LegendFormat(l.legend))
	}
	return panel
}

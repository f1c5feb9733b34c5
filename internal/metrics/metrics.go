// Package metrics declares a worker's Prometheus metrics. None has a label per sensor.
package metrics

import (
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

func opts(name, help string) prometheus.Opts {
	return prometheus.Opts{Namespace: "fleetfilter", Name: name, Help: help}
}

func counters(name, label, help string) *prometheus.CounterVec {
	return promauto.NewCounterVec(prometheus.CounterOpts(opts(name, help)), []string{label})
}

func gauge(name, help string) prometheus.Gauge {
	return promauto.NewGauge(prometheus.GaugeOpts(opts(name, help)))
}

func byShard(name, help string) *prometheus.GaugeVec {
	return promauto.NewGaugeVec(prometheus.GaugeOpts(opts(name, help)), []string{"shard"})
}

func durations(name, help string) prometheus.Histogram {
	return promauto.NewHistogram(prometheus.HistogramOpts{
		Namespace: "fleetfilter", Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 2, 15),
	})
}

// The metrics.
var (
	Results      = counters("results_total", "status", "Results committed.")
	Rejections   = counters("rejections_total", "reason", "Rejections committed.")
	Commits      = counters("commits_total", "kind", "Batches committed, as fast or as atomic ones.")
	Faults       = counters("faults_total", "kind", "Damage found.")
	Rows         = counters("rows_total", "table", "Rows inserted.")
	Deliveries   = counters("deliveries_total", "receiver", "Events that a receiver has taken.")
	MQTTMessages = counters("mqtt_messages_total", "outcome", "MQTT messages stored, repeated or published.")
	Events       = promauto.NewCounterVec(prometheus.CounterOpts(opts("events_total", "Events committed.")),
		[]string{"kind", "state"})
	UnsetClocks = promauto.NewCounter(prometheus.CounterOpts(opts("unset_clocks_total",
		"Readings whose device time was implausible.")))
	Replayed = promauto.NewCounter(prometheus.CounterOpts(opts("replayed_total",
		"Readings filtered again in recovery.")))

	InputLag = gauge("input_lag_messages", "Messages of the input stream beyond this worker's position.")
	SinkLag  = gauge("sink_lag_messages",
		"Messages of the output stream not yet in ClickHouse; 0 unless this worker runs a sink.")
	Series      = gauge("series", "Series held.")
	Leases      = gauge("leases", "Leases held, the sink's included.")
	Stopped     = gauge("stopped_partitions", "Partitions that wait for `processor resume`.")
	RulesDiffer = gauge("rules_differ", "1 while workers have different rules files.")
	Problems    = gauge("problems", "Problems that /readyz names.")
	Firing      = promauto.NewGaugeVec(prometheus.GaugeOpts(opts("events_firing",
		"Events that are firing for the series held.")), []string{"kind"})
	ShardInputLag = byShard("shard_input_lag_messages", "The part of input_lag_messages that is in a shard.")
	ShardSinkLag  = byShard("shard_sink_lag_messages", "The part of sink_lag_messages that is in a shard.")
	ShardSeries   = byShard("shard_series", "Series held of a shard.")
	DeliveryLag   = promauto.NewGaugeVec(prometheus.GaugeOpts(opts("delivery_lag_seconds",
		"Age of the oldest message that a receiver has yet to take.")), []string{"receiver"})

	CommitSeconds     = durations("commit_seconds", "Time to commit a batch.")
	CheckpointSeconds = durations("checkpoint_seconds", "Time to write a checkpoint.")
	InsertSeconds     = durations("insert_seconds", "Time to insert a range.")
)

// Since observes the time that has passed since start.
func Since(h prometheus.Histogram, start time.Time) { h.Observe(time.Since(start).Seconds()) }

// ShardLabel returns the value of the label "shard", such as "2of4". Old shards run beside new ones after a change.
func ShardLabel(number, shards int) string {
	if number == shards {
		return fmt.Sprintf("groups_of%d", shards)
	}
	return fmt.Sprintf("%dof%d", number, shards)
}

package state

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/broker"
)

// Status is a pipeline's state for its operator.
type Status struct {
	Pipeline   string            `json:"pipeline"`
	Healthy    bool              `json:"healthy"`
	Mode       string            `json:"mode"`
	Series     int               `json:"series"`
	Rate       float64           `json:"rate"`
	Lag        uint64            `json:"lag"`
	Workers    map[string]Worker `json:"workers"`
	Partitions []PartitionStatus `json:"partitions"`
	Shards     []ShardStatus     `json:"shards,omitempty"` // if there are several
	Change     *Change           `json:"change,omitempty"`
	Sink       SinkStatus        `json:"sink"`
	Receivers  []ReceiverStatus  `json:"receivers"`
	Faults     []Fault           `json:"faults"`
	Problems   []string          `json:"problems"`
	Warnings   []string          `json:"warnings"` // risks, which leave the pipeline healthy
}

// PartitionStatus is one partition's part of a Status.
type PartitionStatus struct {
	Partition     int      `json:"partition"`
	Owner         string   `json:"owner"`
	Lag           uint64   `json:"lag"`            // input messages, of any partition, beyond its position
	CheckpointAge *float64 `json:"checkpoint_age"` // seconds; null if there is none
	Series        int      `json:"series"`         // as of the checkpoint
	Stopped       bool     `json:"stopped"`
	// Holds is "wildcards" or "groups" for the two partitions after the last, which go with the lease of the first.
	Holds     string `json:"holds,omitempty"`
	Forgot    int64  `json:"-"`
	Forgotten int    `json:"-"`
}

// What the two partitions after the last hold.
const (
	HoldsWildcards = "wildcards" // sensors whose subjects have a literal wildcard
	HoldsGroups    = "groups"    // across sensors
)

// ShardStatus is one shard's part of a Status.
type ShardStatus struct {
	Shard int    `json:"shard"`
	Holds string `json:"holds,omitempty"` // It is "groups" for the one after the last.
	Owner string `json:"owner"`
	Lag   uint64 `json:"lag"`
	// These name the servers of a cluster that lead its two streams.
	InputServer  string     `json:"input_server,omitempty"`
	OutputServer string     `json:"output_server,omitempty"`
	Sink         SinkStatus `json:"sink"`
}

// Change describes a change of the number of shards that is under way.
type Change struct {
	From    int    `json:"from"`
	To      int    `json:"to"`
	Awaited string `json:"awaited"`
}

// SinkStatus is the sink's part of a Status.
type SinkStatus struct {
	Owner string `json:"owner"`
	Lag   uint64 `json:"lag"` // output messages not yet in the tables
}

// ReceiverStatus is the part of a Status for a webhook, a server of Alertmanager, or the results on MQTT.
type ReceiverStatus struct {
	Name  string  `json:"name"`
	Owner string  `json:"owner"`
	Lag   float64 `json:"lag_seconds"` // the age of the oldest message that it has yet to take
}

// Status gathers the pipeline's state.
func (s Store) Status(ctx context.Context) (*Status, error) {
	shape, err := s.Broker.Shape(ctx)
	if err != nil {
		return nil, err
	}
	leases, err := s.Broker.Info(ctx, s.rosterKey().stream())
	if err != nil {
		return nil, err
	}
	roster, err := s.Roster(ctx)
	if err != nil {
		return nil, err
	}
	faults, err := s.Faults(ctx)
	if err != nil {
		return nil, err
	}
	st := &Status{
		Pipeline: string(s.Broker.Pipeline), Mode: shape.Mode, Workers: map[string]Worker{},
		Faults:   append([]Fault{}, faults...),
		Problems: []string{}, Warnings: []string{}, Receivers: []ReceiverStatus{},
	}
	st.addWorkers(ctx, s, &roster, leases.TimeStamp)
	if shape.Version < broker.ShapeVersion {
		st.Warnings = append(st.Warnings, "an upgrade is under way: current values, shards and other new features "+
			"wait until no worker of an older release has run for 30 s")
	}
	if err := (&survey{Status: st, store: s, shape: shape, roster: &roster}).addShards(ctx); err != nil {
		return nil, err
	}
	erasures, err := s.Erasures(ctx)
	if err != nil {
		return nil, err
	}
	for _, e := range erasures {
		if !e.IsDone {
			st.Warnings = append(st.Warnings, fmt.Sprintf(
				"the erasure of %q has not ended; if `processor erase` has stopped, run it again", e.Pattern))
		}
	}
	st.Healthy = len(st.Problems)+len(st.Faults) == 0
	return st, nil
}

func (st *Status) problem(format string, args ...any) {
	st.Problems = append(st.Problems, fmt.Sprintf(format, args...))
}

func (st *Status) addWorkers(ctx context.Context, s Store, roster *Roster, now time.Time) {
	const patience = 500 * time.Millisecond
	for _, id := range slices.Sorted(maps.Keys(roster.Workers)) {
		listed := roster.Workers[id]
		switch report, isGone := s.askWorker(ctx, id, patience); {
		case report != nil:
			report.Seen = listed.Seen
			st.addWorker(id, report.Worker)
		case isGone || now.Sub(listed.Seen) > LeaseTTL:
			roster.remove(id)
		default:
			st.addWorker(id, listed)
			if silence := now.Sub(listed.Seen); silence > suspectAfter {
				st.problem("worker %s has not been heard from for %.0f s; it may be frozen", id, silence.Seconds())
			}
		}
	}
	if len(st.Workers) == 0 {
		// One that started while NATS was full has not got into the roster.
		if report, _ := s.askWorker(ctx, Everyone, patience); report != nil {
			st.addWorker(report.ID, report.Worker)
		} else {
			st.problem("no worker is running")
		}
	}
	if err := roster.checkReleases(); err != nil {
		st.problem("%v", err)
	}
	if differ := roster.RulesDiffer(); differ != "" {
		st.problem("%s", differ)
	}
	holder, isKnown := st.Workers[roster.Leases[0]]
	hasMQTT := func(w Worker) bool { return w.HasMQTT }
	if isKnown && !holder.HasMQTT && slices.ContainsFunc(slices.Collect(maps.Values(st.Workers)), hasMQTT) {
		st.problem("MQTT is off, because worker %s holds partition 0 and has no MQTT_URL; "+
			"give all workers the same settings", roster.Leases[0])
	}
}

func (st *Status) addWorker(id string, w Worker) {
	st.Workers[id] = w
	st.Series += w.Series
	st.Rate += w.Rate
	for _, name := range slices.Sorted(maps.Keys(w.Receivers)) {
		st.Receivers = append(st.Receivers, ReceiverStatus{Name: name, Owner: id, Lag: w.Receivers[name]})
	}
	for _, problem := range w.Problems {
		st.problem("worker %s: %s", id, problem)
	}
	for _, warning := range w.Warnings {
		if !slices.Contains(st.Warnings, warning) {
			st.Warnings = append(st.Warnings, warning)
		}
	}
}

package state

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go/jetstream"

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
	input, err := s.Broker.Info(ctx, s.Broker.Input)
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
	st.addWorkers(ctx, s, &roster, input.TimeStamp)
	if shape.Version < broker.ShapeVersion {
		st.Warnings = append(st.Warnings, "an upgrade is under way: the check of Sparkplug's seq waits "+
			"until no worker of an older release has run for 30 s")
	}
	extras := []string{HoldsWildcards, HoldsGroups}
	for n := range shape.Partitions + len(extras) {
		p := PartitionStatus{Partition: n, Owner: roster.Leases[n]}
		if n >= shape.Partitions {
			p.Owner = roster.Leases[0]
			p.Holds = extras[n-shape.Partitions]
		}
		p.Stopped = slices.ContainsFunc(faults, func(f Fault) bool { return f.Stopped && f.Where == PartitionName(n) })
		head, rev, err := s.Head(ctx, n)
		if IsUnread(err) {
			return nil, err
		}
		if p.Holds == HoldsGroups && !p.Stopped && (err != nil || !rev.Found || head.IsAsleep) {
			continue
		}
		if err == nil && rev.Found {
			p.CheckpointAge = new(max(0, input.TimeStamp.Sub(rev.Time).Seconds()))
			p.Series = head.Series
			p.Forgot = head.Forgot
			p.Forgotten = head.Forgotten
		}
		p.Lag = st.Workers[p.Owner].Lag
		if p.Owner == "" || p.Stopped {
			marker, _, _ := s.Marker(ctx, n) // If the marker cannot be read, the head's position is shown.
			p.Lag = behind(broker.Identity(input), input.State.FirstSeq, input.State.LastSeq,
				broker.Later(head.Position, marker.Position))
		}
		if p.Owner == "" && len(st.Workers) > 0 && n < shape.Partitions {
			st.problem("partition %d has no owner", n)
		}
		st.Partitions = append(st.Partitions, p)
		st.Lag = max(st.Lag, p.Lag)
	}
	output, err := s.Broker.Info(ctx, s.Broker.Output)
	if err != nil {
		return nil, err
	}
	st.addRoom(ctx, s, input, output)
	if err := st.addSink(ctx, s, &roster, output); err != nil {
		return nil, err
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

// addRoom looks for an input that refuses publishers, and for streams that only the account's limit would stop.
func (st *Status) addRoom(ctx context.Context, s Store, input, output *jetstream.StreamInfo) {
	if broker.IsNearlyFull(input) {
		st.problem("stream %s is at its limit, and refuses new input: %s", s.Broker.Input, broker.FullAdvice)
	}
	if output.Config.MaxBytes > 0 {
		return
	}
	// A user who may not see the account's limits gets no warning.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	account, err := s.Broker.Account(ctx, output.Config.Replicas, input.State.Bytes+output.State.Bytes)
	if err == nil && account.Limit > 0 {
		st.Warnings = append(st.Warnings, fmt.Sprintf(
			"the NATS account holds %s, and the streams have no limit of their own, "+
				"so a full account can tear a batch of results; "+
				"`STREAM_MAX_BYTES=%dMB processor setup` prevents that",
			humanize.Bytes(uint64(account.Limit)), account.SuggestedMaxBytes(broker.Generation{})/humanize.MByte))
	}
}

func (st *Status) addSink(ctx context.Context, s Store, roster *Roster, output *jetstream.StreamInfo) error {
	progress, _, err := s.Progress(ctx)
	if IsUnread(err) {
		return err
	}
	st.Sink = SinkStatus{
		roster.Leases[SinkUnit],
		behind(broker.Identity(output), output.State.FirstSeq, output.State.LastSeq, progress.Done),
	}
	if st.Sink.Owner == "" && slices.ContainsFunc(slices.Collect(maps.Values(st.Workers)), func(w Worker) bool {
		return !w.NoSink
	}) {
		st.problem("the sink has no owner")
	}
	return nil
}

// behind counts the messages from a position to a stream's end.
func behind(stream, first, last uint64, p broker.Position) uint64 {
	if p.Stream != stream {
		p.Seq = 1
	}
	return last + 1 - min(max(p.Seq, first), last+1)
}

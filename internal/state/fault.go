package state

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"time"

	"fleetfilter/internal/metrics"
)

// Fault is damage that was found. It stands until `processor resume`.
type Fault struct {
	Kind    string    `json:"kind"`
	Where   string    `json:"where"` // "partition 3", "input", "output", "sink" or a receiver's name
	Detail  string    `json:"detail"`
	Time    time.Time `json:"time"`
	Count   int       `json:"count"`
	Stopped bool      `json:"stopped,omitempty"` // the partition waits
	Resume  bool      `json:"resume,omitempty"`  // and has been told to go on
}

// The kinds of fault.
const (
	InputRemoved    = "input-removed"
	InputRemade     = "input-remade"
	InputLostTail   = "input-lost-tail"
	OutputRemoved   = "output-removed"
	OutputRemade    = "output-remade"
	OutputLostTail  = "output-lost-tail"
	OutputForeign   = "output-foreign"
	OutputReordered = "output-reordered"
	MarkerLost      = "marker-lost"
	CheckpointLost  = "checkpoint-lost"
	NewerFormat     = "newer-format"
	PartitionCount  = "partition-count"
	ResultsChanged  = "results-version"
	SinkProgressOld = "sink-progress-lost"
	TableLostRows   = "table-lost-rows"
	SparkplugGap    = "sparkplug-gap"
	SessionLost     = "mqtt-session-lost"
	EventRefused    = "event-refused"
	DeliveryExpired = "delivery-expired"
)

// The counters start at 0, or an alert on their increase would miss the first fault.
func init() {
	for _, kind := range []string{
		InputRemoved, InputRemade, InputLostTail, OutputRemoved, OutputRemade, OutputLostTail, OutputForeign,
		OutputReordered,
		MarkerLost, CheckpointLost, NewerFormat, PartitionCount, ResultsChanged, SinkProgressOld, TableLostRows,
		SparkplugGap, SessionLost, EventRefused, DeliveryExpired,
	} {
		metrics.Faults.WithLabelValues(kind)
	}
}

// PartitionName is a partition as a fault's Where.
func PartitionName(n int) string { return "partition " + strconv.Itoa(n) }

func (s Store) faultsKey() key { return key{s.Broker.Shared, "faults"} }

// Faults returns the faults that stand.
func (s Store) Faults(ctx context.Context) ([]Fault, error) {
	faults, _, err := read[[]Fault](ctx, s, s.faultsKey())
	return faults, err
}

// Report stores, logs and counts a fault. It replaces one of its kind in the same place.
func (s Store) Report(ctx context.Context, f Fault) error {
	_, err := update(ctx, s, s.faultsKey(), func(faults *[]Fault, _ Revision) bool {
		f.Time = time.Now().UTC()
		f.Count = 1
		if i := slices.IndexFunc(*faults, func(o Fault) bool {
			return o.Kind == f.Kind && o.Where == f.Where && o.Stopped == f.Stopped
		}); i >= 0 {
			f.Count += (*faults)[i].Count
			*faults = slices.Delete(*faults, i, i+1)
		}
		*faults = append(*faults, f)
		return true
	})
	if err == nil {
		slog.Error(f.Detail, "fault", f.Kind, "where", f.Where)
		metrics.Faults.WithLabelValues(f.Kind).Inc()
	}
	return err
}

// ClearStop removes the faults that had stopped a partition.
func (s Store) ClearStop(ctx context.Context, where string) error {
	_, err := update(ctx, s, s.faultsKey(), func(faults *[]Fault, _ Revision) bool {
		before := len(*faults)
		*faults = slices.DeleteFunc(*faults, func(f Fault) bool { return f.Stopped && f.Where == where })
		return len(*faults) < before
	})
	return err
}

// Resume lets stopped partitions go on, and clears other faults, in one place or,
// if where is empty, everywhere. It returns the faults that it acted on.
func (s Store) Resume(ctx context.Context, where string) (acted []Fault, err error) {
	_, err = update(ctx, s, s.faultsKey(), func(faults *[]Fault, _ Revision) bool {
		var kept []Fault
		acted = nil
		for _, f := range *faults {
			chosen := where == "" || f.Where == where
			if chosen {
				acted = append(acted, f)
				f.Resume = true
			}
			if f.Stopped || !chosen {
				kept = append(kept, f)
			}
		}
		*faults = kept
		return len(acted) > 0
	})
	return acted, err
}

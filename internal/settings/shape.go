package settings

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// Adjust returns a function that writes the properties which are set into a pipeline's shape.
// Once a pipeline is made, only setup changes its mode, and its number of shards changes in steps of its own.
func (s *Settings) Adjust(isSetup bool) func(*broker.Shape, bool) {
	return func(shape *broker.Shape, exists bool) {
		if s.Partitions != nil && !exists {
			shape.Partitions = *s.Partitions
		}
		if s.Shards != nil && !exists {
			shape.Layout.Current = broker.NewGeneration(*s.Shards)
		}
		if s.Mode != "" && (isSetup || !exists) {
			shape.Mode = s.Mode
		}
		if s.Replicas != nil {
			shape.Replicas = *s.Replicas
		}
		if s.Retention != nil {
			shape.Retention = time.Duration(*s.Retention)
		}
		if s.MaxBytes != nil {
			shape.MaxBytes = int64(*s.MaxBytes)
		}
		if s.SourceStream == off {
			shape.SourceStream = ""
			shape.InputSubjects = nil
		} else if s.SourceStream != "" {
			shape.SourceStream = s.SourceStream
			shape.InputSubjects = nil
		}
		if s.InputSubjects != nil {
			shape.InputSubjects = slices.DeleteFunc(slices.Clone(s.InputSubjects), func(subject string) bool {
				return subject == off
			})
		}
	}
}

// Disagreement says where the settings differ from the pipeline, whose own properties stand.
func (s *Settings) Disagreement(shape broker.Shape) string {
	if s.Mode != "" && s.Mode != shape.Mode {
		slog.Warn("OUTPUT_MODE differs from the pipeline's, which stands; `processor setup` changes it", "pipeline",
			shape.Mode)
	}
	if wanted := shape.Layout.Wanted().Count(); s.Shards != nil && *s.Shards != wanted {
		slog.Warn("SHARDS differs from the pipeline's, which stands; `processor setup` changes it", "pipeline", wanted)
	}
	if s.Partitions == nil || *s.Partitions == shape.Partitions {
		return ""
	}
	metrics.Faults.WithLabelValues(state.PartitionCount).Inc()
	return fmt.Sprintf("PARTITIONS is %d, but the pipeline was made with %d partitions, which stand; "+
		"unset it, or make a new PIPELINE",
		*s.Partitions, shape.Partitions)
}

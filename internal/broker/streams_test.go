package broker_test

import (
	"testing"
	"time"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

func TestASlowEnsureUndoesNoChangeThatCameMeanwhile(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	for _, retention := range []time.Duration{72 * time.Hour, time.Hour} {
		reshape(p, func(shape *broker.Shape) {
			shape.Version = 1
			shape.Mode = broker.ModeReadings
		})
		isFirstCall := true
		// Adjust runs between reading the shape and writing it, which is where a starting worker may be overtaken.
		returned, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) {
			shape.Retention = retention
			if isFirstCall {
				reshape(p, func(other *broker.Shape) {
					other.Version = broker.ShapeVersion
					other.Mode = broker.ModeBatches
				})
			}
			isFirstCall = false
		})
		Must(t, err)
		equal(t, "the version returned", returned.Version, broker.ShapeVersion)
		for _, stream := range p.Streams() {
			shape, err := broker.ShapeOf(streamOf(p, stream).CachedInfo())
			Must(t, err)
			equal(t, "the version", shape.Version, broker.ShapeVersion)
			equal(t, "the mode", shape.Mode, broker.ModeBatches)
			equal(t, "the retention", shape.Retention, retention)
		}
	}
}

package broker

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// bucketConfig is the stream of a KV bucket. The library's has a duplicate window that some servers refuse.
func bucketConfig(name string) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: name, Subjects: []string{"$KV." + strings.TrimPrefix(name, "KV_") + ".>"}, MaxMsgsPerSubject: 1,
		AllowRollup: true, DenyDelete: true, AllowDirect: true, Discard: jetstream.DiscardNew,
	}
}

// configure sets what the pipeline relies on, and keeps the rest as its operator left it.
func (b *Broker) configure(c jetstream.StreamConfig, shape Shape) jetstream.StreamConfig {
	metadata := map[string]string{}
	maps.Copy(metadata, c.Metadata)
	metadata[shapeKey] = shape.encode()
	c.Metadata = metadata
	c.Replicas = shape.Replicas
	p := b.Pipeline
	switch c.Name {
	case b.Input:
		c.SubjectTransform = &jetstream.SubjectTransformConfig{
			Source: ">", Destination: fmt.Sprintf("%s{{partition(%d)}}.>", p.Prefix(record.Part), shape.Partitions),
		}
		streamIsNew := len(c.Subjects) == 0
		c.Subjects = []string{p.All(record.Raw)}
		if shape.HasEvents() {
			c.Subjects = append(c.Subjects, p.TickSubject())
		}
		if shape.SourceStream == "" {
			c.Subjects = append(c.Subjects, shape.InputSubjects...)
			c.Sources = nil
		} else {
			c.Sources = sourcesFor(shape, c.Sources, streamIsNew)
			c.Duplicates = 0 // With a window, message ids that the source let through would be dropped here.
		}
	case b.Output:
		// Each mode's subject is absent in the other, so a worker in the wrong mode stores nothing.
		results := p.All(record.Filtered)
		if shape.Mode == ModeBatches {
			results = p.All(record.Batch)
		}
		c.Subjects = []string{results, p.All(record.Rejected), p.All(record.Marker)}
		if shape.HasEvents() {
			c.Subjects = append(c.Subjects, p.All(record.Events))
		}
		c.AllowAtomicPublish = true
	default:
		if c.MaxBytes > 0 {
			c.MaxBytes = max(c.MaxBytes, b.bucketMaxBytes(c.Name, shape))
		}
		return c
	}
	// A full stream refuses new messages. Dropping old ones could lose unread data, or a marker.
	c.MaxAge = shape.Retention
	c.Duplicates = min(c.Duplicates, shape.Retention)
	c.Discard = jetstream.DiscardNew
	c.MaxBytes = -1
	if shape.MaxBytes > 0 {
		c.MaxBytes = shape.MaxBytes
	}
	return c
}

// Mode returns the output mode in which an output stream stores results.
func (b *Broker) Mode(output *jetstream.StreamInfo) string {
	if slices.Contains(output.Config.Subjects, b.Pipeline.All(record.Batch)) {
		return ModeBatches
	}
	return ModeReadings
}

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

// Configs returns what each stream of a pipeline would be made with.
func (b *Broker) Configs(shape Shape) (configs []jetstream.StreamConfig) {
	for _, s := range b.streams(shape.Layout) {
		configs = append(configs, s.newConfig(s.name, shape))
	}
	return configs
}

func (b *Broker) newConfig(name string, shape Shape) jetstream.StreamConfig {
	if name == b.Input || name == b.Output {
		return b.configure(jetstream.StreamConfig{Name: name}, shape)
	}
	return b.configure(bucketConfig(name), shape)
}

// configure sets what the pipeline relies on, and keeps the rest as its operator left it.
func (b *Broker) configure(c jetstream.StreamConfig, shape Shape) jetstream.StreamConfig {
	metadata := map[string]string{}
	maps.Copy(metadata, c.Metadata)
	metadata[shapeKey] = shape.encode()
	c.Metadata = metadata
	c.Replicas = shape.Replicas
	switch c.Name {
	case b.Input:
		b.configureInput(&c, shape)
	case b.Output:
		b.configureOutput(&c, shape)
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

func (b *Broker) configureInput(c *jetstream.StreamConfig, shape Shape) {
	if b.Shard.IsSharded() {
		c.Subjects = nil
		for _, n := range b.Shard.Partitions(shape.Partitions) {
			c.Subjects = append(c.Subjects, b.PartitionPrefix(n)+">")
		}
	} else {
		b.configureReleasedInput(c, shape)
	}
	if b.Shard.IsOfGroups() && len(c.Sources) > 0 {
		c.Duplicates = 0 // Two shards may each have let a message id through, and both messages must be copied.
	}
	if !shape.Layout.takesInput(b.Shard.Generation) {
		c.Subjects = b.noSubjects(c.Name)
	}
}

func (b *Broker) configureReleasedInput(c *jetstream.StreamConfig, shape Shape) {
	p := b.Pipeline
	c.SubjectTransform = &jetstream.SubjectTransformConfig{
		Source: ">", Destination: fmt.Sprintf("%s{{partition(%d)}}.>", p.Prefix(record.Part), shape.Partitions),
	}
	streamIsNew := len(c.Subjects) == 0
	c.Subjects = []string{p.All(record.Raw)}
	if shape.HasEvents() {
		c.Subjects = append(c.Subjects, p.TickSubject())
	}
	if shape.SourceStream == "" || shape.Layout.IsRetired(b.Shard.Generation) {
		c.Subjects = append(c.Subjects, shape.InputSubjects...)
		c.Sources = nil
		return
	}
	c.Sources = sourcesFor(shape, c.Sources, streamIsNew)
	c.Duplicates = 0 // With a window, message ids that the source let through would be dropped here.
}

func (b *Broker) configureOutput(c *jetstream.StreamConfig, shape Shape) {
	c.AllowAtomicPublish = true
	c.Subjects = b.outputSubjects(shape)
	if b.Shard.IsSharded() {
		// The token of the kind is a wildcard of its own, because the server takes "sensors.>" for a cycle.
		c.RePublish = &jetstream.RePublish{
			Source: b.Results.All("*"), Destination: b.Pipeline.All("{{wildcard(1)}}"),
		}
	}
}

func (b *Broker) outputSubjects(shape Shape) []string {
	p := b.Results
	switch phase := shape.Layout.outputPhase(b.Shard.Generation); {
	case phase == takesNothing:
		return b.noSubjects(b.Output)
	case phase == takesItsEnd:
		return []string{b.EndSubject()}
	case b.Shard.IsSharded():
		return []string{string(p) + ".>"}
	}
	// Each mode's subject is absent in the other, so a worker in the wrong mode stores nothing.
	results := p.All(record.Filtered)
	if shape.Mode == ModeBatches {
		results = p.All(record.Batch)
	}
	subjects := []string{results, p.All(record.Rejected), p.All(record.Marker)}
	if shape.HasEvents() {
		subjects = append(subjects, p.All(record.Events))
	}
	return subjects
}

// noSubjects returns one on which nobody publishes. With none at all, a stream would listen on its own name.
func (b *Broker) noSubjects(stream string) []string {
	return []string{b.Pipeline.Prefix(record.Worker) + "closed." + stream}
}

// Mode returns the output mode in which an output stream stores results.
func (b *Broker) Mode(output *jetstream.StreamInfo) string {
	if shape, err := ShapeOf(output); err == nil && b.Shard.IsSharded() {
		return shape.Mode // A shard's stream takes the subjects of both modes.
	}
	if slices.Contains(output.Config.Subjects, b.Pipeline.All(record.Batch)) {
		return ModeBatches
	}
	return ModeReadings
}

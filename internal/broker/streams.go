package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// Ensure makes the pipeline, or brings it into shape. Adjust may change the shape
// first; made says whether the pipeline exists already.
func (b *Broker) Ensure(ctx context.Context, adjust func(shape *Shape, made bool)) (Shape, error) {
	shape, err := b.Shape(ctx)
	made := err == nil
	if errors.Is(err, ErrNoPipeline) {
		shape = Shape{Version: shapeVersion, Partitions: 8, Mode: ModeReadings, Replicas: 1, Retention: 72 * time.Hour}
	} else if err != nil {
		return shape, err
	}
	adjust(&shape, made)
	if shape.SourceStream != "" && len(shape.InputSubjects) == 0 {
		source, err := b.Info(ctx, shape.SourceStream)
		if err != nil {
			return shape, fmt.Errorf("SOURCE_STREAM: %w", err)
		}
		if shape.InputSubjects = source.Config.Subjects; len(shape.InputSubjects) == 0 {
			return shape, health.Final{Err: errors.New("SOURCE_STREAM listens on no subjects of its own; name those to take in INPUT_SUBJECTS")}
		}
	}
	if err := b.checkSubjects(shape.InputSubjects); err != nil {
		return shape, health.Final{Err: err}
	}
	for _, stream := range b.streams() {
		if err := b.ensureStream(ctx, stream, shape); err != nil {
			return shape, advise(err)
		}
	}
	return shape, nil
}

// streams has the input first: of two workers that start at once, one makes it and so decides.
func (b *Broker) streams() []string {
	return []string{b.Input, b.Output, "KV_" + b.State, "KV_" + b.Leases}
}

// Repair makes deleted streams again and changes no other. If all are gone, they get the shape known.
func (b *Broker) Repair(ctx context.Context, known Shape) (Shape, error) {
	shape, err := b.Shape(ctx)
	if errors.Is(err, ErrNoPipeline) {
		shape = known
	} else if err != nil {
		return shape, err
	}
	for _, stream := range b.streams() {
		if _, err = b.Info(ctx, stream); errors.Is(err, jetstream.ErrStreamNotFound) {
			err = b.ensureStream(ctx, stream, shape)
		}
		if err != nil {
			return shape, err
		}
	}
	return shape, nil
}

func (b *Broker) checkSubjects(subjects []string) error {
	taken := []string{"_INBOX.>", "$JS.>", "$KV.>", "$SYS.>"}
	for _, kind := range []string{record.Raw, record.Part, record.Filtered, record.Rejected, record.Batch, record.Marker, record.Worker} {
		taken = append(taken, b.Pipeline.All(kind))
	}
	for _, subject := range subjects {
		if i := slices.IndexFunc(taken, func(t string) bool { return record.Overlap(subject, t) }); i >= 0 {
			return fmt.Errorf("INPUT_SUBJECTS: %q overlaps %q; make it narrower, or change PIPELINE", subject, taken[i])
		}
		taken = append(taken, subject)
	}
	return nil
}

func (b *Broker) ensureStream(ctx context.Context, name string, shape Shape) error {
	info, err := b.Info(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		info, err = b.create(ctx, name, shape)
	}
	if err != nil {
		return err
	}
	if other, err := ShapeOf(info); err == nil && name == b.Input && other.Partitions != shape.Partitions {
		return errors.New("another worker has just made the pipeline")
	}
	if want := b.configure(info.Config, shape); !reflect.DeepEqual(want, info.Config) {
		if _, err = b.JS.UpdateStream(ctx, want); err != nil {
			return b.explain(name, err)
		}
	}
	if name == b.Output && !info.Config.AllowAtomicPublish {
		if info, err = b.Info(ctx, name); err == nil && !info.Config.AllowAtomicPublish {
			return health.Final{Err: errors.New("the server has no atomic batches; NATS 2.12 or later is needed")}
		}
	}
	return err
}

func (b *Broker) create(ctx context.Context, name string, shape Shape) (*jetstream.StreamInfo, error) {
	var err error
	if bucket, ok := strings.CutPrefix(name, "KV_"); ok && name != b.Input && name != b.Output {
		_, err = b.JS.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucket, Replicas: shape.Replicas})
	} else {
		_, err = b.JS.CreateStream(ctx, b.configure(jetstream.StreamConfig{Name: name}, shape))
	}
	if err != nil {
		return nil, b.explain(name, err)
	}
	return b.Info(ctx, name)
}

// configure sets what the pipeline relies on, and keeps the rest as its operator left it.
func (b *Broker) configure(c jetstream.StreamConfig, shape Shape) jetstream.StreamConfig {
	text, _ := json.Marshal(shape) // a Shape always encodes
	metadata := map[string]string{}
	for key, value := range c.Metadata {
		metadata[key] = value
	}
	metadata[shapeKey] = string(text)
	c.Metadata, c.Replicas = metadata, shape.Replicas
	p := b.Pipeline
	switch c.Name {
	case b.Input:
		c.SubjectTransform = &jetstream.SubjectTransformConfig{
			Source: ">", Destination: fmt.Sprintf("%s{{partition(%d)}}.>", p.Prefix(record.Part), shape.Partitions),
		}
		c.Subjects, c.Sources = append([]string{p.All(record.Raw)}, shape.InputSubjects...), nil
		if shape.SourceStream != "" {
			source := &jetstream.StreamSource{Name: shape.SourceStream}
			for _, subject := range shape.InputSubjects {
				source.SubjectTransforms = append(source.SubjectTransforms, jetstream.SubjectTransformConfig{Source: subject})
			}
			// With a duplicate window, message ids that the source let through would be dropped here.
			c.Subjects, c.Sources, c.Duplicates = c.Subjects[:1], []*jetstream.StreamSource{source}, 0
		}
	case b.Output:
		// Each mode's subject is absent in the other, so a worker in the wrong mode stores nothing.
		results := p.All(record.Filtered)
		if shape.Mode == ModeBatches {
			results = p.All(record.Batch)
		}
		c.Subjects, c.AllowAtomicPublish = []string{results, p.All(record.Rejected), p.All(record.Marker)}, true
	default:
		return c
	}
	// A full stream refuses new messages. Dropping old ones could lose unread data, or a marker.
	c.MaxAge, c.Duplicates, c.Discard, c.MaxBytes = shape.Retention, min(c.Duplicates, shape.Retention), jetstream.DiscardNew, -1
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

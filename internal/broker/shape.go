package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
)

// The output modes.
const (
	ModeReadings = "readings"
	ModeBatches  = "batches"
)

// Shape is the properties of a pipeline. Each of its streams carries a copy as
// metadata, so one that is deleted can be made again as it was.
type Shape struct {
	Version       int           `json:"v"`
	RaisedFrom    int           `json:"raised_from,omitempty"` // the version that it was made with, if that was lower
	Partitions    int           `json:"partitions"`
	Mode          string        `json:"mode"`
	Replicas      int           `json:"replicas"`
	Retention     time.Duration `json:"retention"`
	MaxBytes      int64         `json:"max_bytes,omitempty"`
	InputSubjects []string      `json:"input_subjects,omitempty"`
	SourceStream  string        `json:"source_stream,omitempty"`
	// NoEvents is set while a pipeline from the first release takes in the subjects that events would have.
	NoEvents bool   `json:"no_events,omitempty"`
	Layout   Layout `json:"layout,omitzero"`
}

// HasEvents reports whether the pipeline gives events, and so has ticks.
func (s Shape) HasEvents() bool { return s.Version > 1 && !s.NoEvents }

// ListsByName reports whether the pipeline was made by a release that names the elements of lists by what they hold.
func (s Shape) ListsByName() bool { return s.Version > 1 && s.RaisedFrom != 1 }

func (s Shape) encode() string {
	text, _ := json.Marshal(s) // A Shape always encodes.
	return string(text)
}

func (s Shape) equals(other Shape) bool { return s.encode() == other.encode() }

const shapeKey = "fleetfilter.shape"

// ShapeVersion is the version of a new pipeline. A worker refuses a pipeline whose version is higher than its own,
// so nothing that an older worker would misread is written before the version has risen.
// Version 2 has tagged checkpoints, ticks and events. Version 3 has shards, and the counts of Sparkplug nodes.
const ShapeVersion = 3

// ErrNoPipeline means that none of the pipeline's streams exists.
var ErrNoPipeline = errors.New("the pipeline does not exist yet; `processor run` or `processor setup` makes it")

// Shape returns the pipeline's shape, with the newest layout.
func (b *Broker) Shape(ctx context.Context) (Shape, error) {
	shape, err := b.storedShape(ctx)
	if err != nil {
		return shape, err
	}
	b.known.partitions.Store(int64(shape.Partitions))
	b.noteLayout(shape.Layout)
	shape.Layout, err = b.RefreshLayout(ctx)
	return shape, err
}

func (b *Broker) storedShape(ctx context.Context) (Shape, error) {
	for _, stream := range append(b.In(Shard{}).Streams(), "KV_"+b.Shared) {
		info, err := b.Info(ctx, stream)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue
		}
		if errors.Is(err, nats.ErrNoResponders) {
			return Shape{}, fmt.Errorf("JetStream does not answer: turn it on, or name its domain in NATS_DOMAIN (%w)",
				err)
		}
		if err != nil {
			return Shape{}, err
		}
		if info.Config.Metadata[shapeKey] != "" {
			return ShapeOf(info)
		}
	}
	return Shape{}, ErrNoPipeline
}

// ShapeOf reads the shape in a stream's metadata.
func ShapeOf(info *jetstream.StreamInfo) (shape Shape, err error) {
	err = json.Unmarshal([]byte(info.Config.Metadata[shapeKey]), &shape)
	if err != nil || shape.Version < 1 || shape.Version > ShapeVersion || shape.Partitions < 1 {
		err = health.Final{Err: fmt.Errorf("the streams' metadata %s is damaged, or from a newer release", shapeKey)}
	}
	return shape, err
}

package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// Ensure makes the pipeline, or brings it into shape. Adjust may change the shape
// first; made says whether the pipeline exists already.
//
// NATS has no compare-and-set for a stream's configuration. So Ensure compares just before each write, and once more
// after the last, and starts again from the new shape if anyone else has changed it. Adjust is then called again.
func (b *Broker) Ensure(ctx context.Context, adjust func(shape *Shape, made bool)) (Shape, error) {
	const tries = 10
	for try := 1; ; try++ {
		shape, err := b.ensureOnce(ctx, adjust)
		if !errors.Is(err, errReshaped) || try == tries {
			return shape, err
		}
		health.Sleep(ctx, health.Jitter(time.Duration(try)*20*time.Millisecond))
	}
}

var errReshaped = errors.New("another process is changing the pipeline's properties")

// expectShape returns errReshaped unless the pipeline has one of some shapes, or is yet to be made.
func (b *Broker) expectShape(ctx context.Context, expected ...Shape) error {
	shape, err := b.Shape(ctx)
	if errors.Is(err, ErrNoPipeline) {
		return nil
	}
	if err == nil && !slices.ContainsFunc(expected, shape.equals) {
		return errReshaped
	}
	return err
}

func (b *Broker) ensureOnce(ctx context.Context, adjust func(shape *Shape, made bool)) (Shape, error) {
	shape, err := b.Shape(ctx)
	found := shape
	made := err == nil
	if errors.Is(err, ErrNoPipeline) {
		shape = Shape{Version: ShapeVersion, Partitions: 8, Mode: ModeReadings, Replicas: 1, Retention: 72 * time.Hour}
	} else if err != nil {
		return shape, err
	}
	hadEvents := shape.HasEvents()
	adjust(&shape, made)
	if shape.SourceStream != "" && len(shape.InputSubjects) == 0 {
		shape.InputSubjects, err = b.subjectsOfSource(ctx, shape.SourceStream)
		if err != nil {
			return shape, err
		}
	}
	if !hadEvents {
		shape.NoEvents = slices.ContainsFunc(shape.InputSubjects, func(subject string) bool {
			return record.Overlap(subject, b.Pipeline.All(record.Events))
		})
	}
	if err := b.CheckShape(shape); err != nil {
		return shape, health.Final{Err: err}
	}
	if !made {
		b.CreateSpread(ctx, shape.Layout.Current, shape)
	}
	for _, s := range b.streams(shape.Layout) {
		err := s.ensure(ctx, found, shape)
		if codeOf(err) == codeMaxBytesRequired && shape.MaxBytes == 0 {
			shape.MaxBytes, err = b.chooseMaxBytes(ctx, shape)
			if err == nil {
				err = s.ensure(ctx, found, shape)
			}
		}
		if errors.Is(err, jetstream.ErrStreamNotFound) && s.isRetired {
			continue
		}
		if err != nil {
			return shape, advise(err)
		}
		found = shape // The copy in the first stream that exists is the pipeline's shape.
	}
	return shape, b.expectShape(ctx, found)
}

func (b *Broker) subjectsOfSource(ctx context.Context, stream string) ([]string, error) {
	source, err := b.Info(ctx, stream)
	if err != nil {
		return nil, fmt.Errorf("SOURCE_STREAM: %w", err)
	}
	if len(source.Config.Subjects) == 0 {
		return nil, health.Final{
			Err: errors.New("SOURCE_STREAM listens on no subjects of its own; name those to take in INPUT_SUBJECTS"),
		}
	}
	return source.Config.Subjects, nil
}

func (b *Broker) chooseMaxBytes(ctx context.Context, shape Shape) (int64, error) {
	account, err := b.Account(ctx, shape.Replicas, 0)
	if err != nil {
		return 0, err
	}
	chosen := account.SuggestedMaxBytes(shape.Layout.Current)
	slog.Warn("the NATS account wants a limit on each stream; STREAM_MAX_BYTES sets another", "limit",
		humanize.Bytes(uint64(chosen)))
	return chosen, nil
}

// stream is one that a layout calls for.
type stream struct {
	*Broker   // of its shard
	name      string
	isRetired bool // It is kept in shape, but is not made again.
}

// streams begins with those that Shape reads, in that order. Of two workers that start at once, the one that makes
// the first decides the shape. The leases come last, so that they show that the pipeline is made.
func (b *Broker) streams(layout Layout) []stream {
	var released, sharded []stream
	for _, g := range layout.All() {
		for _, shard := range b.Shards(g) {
			for _, name := range shard.Streams() {
				s := stream{Broker: shard, name: name, isRetired: layout.IsRetired(g)}
				if g.IsSharded() {
					sharded = append(sharded, s)
				} else {
					released = append(released, s)
				}
			}
		}
	}
	shared := stream{Broker: b, name: "KV_" + b.Shared}
	leases := stream{Broker: b, name: "KV_" + b.Leases}
	return slices.Concat(released, []stream{shared}, sharded, []stream{leases})
}

// Repair makes deleted streams again and changes no other. If all are gone, they get the shape known.
func (b *Broker) Repair(ctx context.Context, known Shape) (Shape, error) {
	shape, err := b.Shape(ctx)
	if errors.Is(err, ErrNoPipeline) {
		shape = known
		shape.Layout = b.noteLayout(known.Layout)
	} else if err != nil {
		return shape, err
	}
	var failure error // One shard that is down must not keep the others from being made again.
	for _, s := range b.streams(shape.Layout) {
		if s.isRetired {
			continue
		}
		_, err := b.Info(ctx, s.name)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			err = s.ensure(ctx, shape, shape)
		}
		if err != nil && !s.Shard.IsSharded() {
			return shape, err
		}
		failure = cmp.Or(failure, err)
	}
	return shape, failure
}

// CheckShape says why a pipeline cannot have a shape.
func (b *Broker) CheckShape(shape Shape) error {
	taken := []string{"_INBOX.>", "$JS.>", "$KV.>", "$SYS.>"}
	for _, g := range shape.Layout.Live() {
		switch {
		case g.Shards > shape.Partitions:
			return fmt.Errorf("SHARDS is %d, but a shard needs a partition, and the pipeline has %d of those",
				g.Shards, shape.Partitions)
		case g.IsSharded() && shape.SourceStream != "":
			return errors.New("SOURCE_STREAM does not work with SHARDS above 1: " +
				"only a mapping can spread messages over streams, and what a stream copies passes no mapping")
		case g.IsSharded():
			taken = append(taken, b.Pipeline.All(record.ShardIn), b.Pipeline.All(record.ShardOut))
		}
	}
	for _, kind := range []string{
		record.Raw, record.Part, record.Filtered, record.Rejected, record.Batch, record.Marker, record.Worker,
	} {
		taken = append(taken, b.Pipeline.All(kind))
	}
	if shape.HasEvents() {
		taken = append(taken, b.Pipeline.All(record.Events))
	}
	for _, subject := range shape.InputSubjects {
		if i := slices.IndexFunc(taken, func(t string) bool { return record.Overlap(subject, t) }); i >= 0 {
			return fmt.Errorf("INPUT_SUBJECTS: %q overlaps %q; make it narrower, or change PIPELINE", subject, taken[i])
		}
		taken = append(taken, subject)
	}
	return nil
}

// ensure gives the stream a shape, provided that the pipeline still has the one that was found.
func (s stream) ensure(ctx context.Context, found, shape Shape) error {
	b, name := s.Broker, s.name
	info, err := b.Info(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) && !s.isRetired {
		info, err = b.create(ctx, name, shape)
	}
	if err != nil {
		return err
	}
	if want := b.configure(info.Config, shape); !reflect.DeepEqual(want, info.Config) {
		if err := b.expectShape(ctx, found, shape); err != nil {
			return err
		}
		if _, err = b.JS.UpdateStream(ctx, want); err != nil {
			return b.explain(name, err)
		}
	}
	if (name == b.Input || name == b.Output) && !HasIdentity(info) {
		b.ensureIdentity(ctx, name)
	}
	if name == b.Output && !info.Config.AllowBatchPublish && HasFastBatches(info.Config) {
		b.allowFastBatches(ctx)
	}
	if name == b.Output && !info.Config.AllowAtomicPublish {
		info, err = b.Info(ctx, name)
		if err == nil && !info.Config.AllowAtomicPublish {
			return health.Final{Err: errors.New("the server has no atomic batches; NATS 2.12 or later is needed")}
		}
	}
	return err
}

// allowFastBatches only warns of a failure, since a worker needs no right to change streams, and can do without.
func (b *Broker) allowFastBatches(ctx context.Context) {
	info, err := b.Info(ctx, b.Output)
	if err == nil {
		info.Config.AllowBatchPublish = true
		_, err = b.JS.UpdateStream(ctx, info.Config)
	}
	if err != nil {
		slog.Warn("commits stay slower than this server allows; `processor setup` mends that", "cause", err)
	}
}

func (b *Broker) create(ctx context.Context, name string, shape Shape) (*jetstream.StreamInfo, error) {
	config := b.newConfig(name, shape)
	_, err := b.JS.CreateStream(ctx, config)
	if codeOf(err) == codeMaxBytesRequired && shape.MaxBytes > 0 {
		config.MaxBytes = b.bucketMaxBytes(name, shape)
		_, err = b.JS.CreateStream(ctx, config)
	}
	// Another worker may have made it, and given it its identity, in the meantime.
	if err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		return nil, b.explain(name, err)
	}
	return b.Info(ctx, name)
}

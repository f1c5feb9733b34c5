package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// recovery is the claim of one partition, and what it has found so far.
type recovery struct {
	*Config
	orders     orders
	p          *partition
	limits     limits
	knownRules *[]*rules.Set // those that its round has parsed
	// loadsFirst has the series loaded before anything is written, so that damage can stop the partition.
	// Otherwise they are loaded after the claim, and damage only ends it.
	loadsFirst bool
	isLoadDue  bool

	input, output *jetstream.StreamInfo
	headRevision  state.Revision
	marker        state.Marker
	hasMarker     bool

	stop           *state.Fault // the one on record for this partition
	faults         []state.Fault
	isInputDamaged bool
	isInexact      bool // The input no longer explains the series, so it cannot rebuild them.
}

// claim makes the partition this worker's. Raising the epoch in the marker shuts
// the old owner out of the stream, and raising it in the head, out of the checkpoint.
// If the old owner wrote either meanwhile, the claim fails and starts again.
func (r *recovery) claim(ctx context.Context) (err error) {
	if err := r.examine(ctx); err != nil {
		return r.recordStop(ctx, err)
	}
	for _, fault := range r.faults {
		if err := r.Store.Report(ctx, fault); err != nil {
			return err
		}
	}
	r.limits, err = askLimits(ctx, r.Store, r.output)
	if err != nil {
		return err
	}
	if err := keepRules(ctx, r.Store, &r.p.head, r.p.fleet.Rules()); err != nil {
		return err
	}
	r.takeOver()
	if err := r.writeMarker(ctx); err != nil {
		return err
	}
	failpoint.At("claim.marker")
	p := r.p
	if r.isInexact {
		p.head.Edits++ // This comes after the marker, which must never count more edits than the stored head.
	}
	p.headRevision, err = r.Store.SwapHead(ctx, p.n, &p.head, r.headRevision.Seq)
	if err != nil {
		return err
	}
	if r.stop != nil {
		return r.Store.ClearStop(ctx, state.PartitionName(p.n))
	}
	return nil
}

// takeOver makes the partition this worker's in memory, in a new epoch.
func (r *recovery) takeOver() {
	p := r.p
	p.head.Owner = r.Worker
	p.head.IsMoved = false
	p.head.Epoch = max(p.head.Epoch, r.marker.Epoch) + 1
	p.head.Output = p.output
	p.head.Position = p.start
	p.head.Results = state.ResultsVersion
	p.settingsHash = p.head.Settings.Hash()
	p.committed = p.published
	p.savedAt = time.Now()
	p.markedAt = time.Now()
	if r.hasMarker {
		p.floor = cmp.Or(r.marker.Floor, p.fence)
	}
}

func (r *recovery) writeMarker(ctx context.Context) (err error) {
	p := r.p
	p.marker = p.markerAt(p.published)
	p.marker.Sources = r.marker.Sources
	p.marker.Floor = p.floor // The search for torn batches is still to come.
	// Only this one marker warns the sink of repeats, and only if there was no marker to go by.
	first := p.marker
	first.Repeats = r.marker.Repeats && !r.hasMarker
	first.IsWaking = r.marker.IsWaking
	p.fence, err = r.Store.Broker.Publish(ctx, r.Store.Broker.Output, r.Store.MarkerMessage(p.n, first, p.fence))
	return err
}

// examine reads the checkpoint and the marker, and decides where the partition starts. It writes nothing.
func (r *recovery) examine(ctx context.Context) error {
	p := r.p
	if err := r.readStreams(ctx); err != nil {
		return err
	}
	if err := r.readStop(ctx); err != nil {
		return err
	}
	// The head comes first, so that the marker is at least as new.
	var headErr, markerErr error
	p.head, r.headRevision, headErr = r.Store.Head(ctx, p.n)
	if state.IsUnread(headErr) {
		return headErr
	}
	if r.canSleep(p.n) && !r.orders.rules.HasGroupsAcross() && (r.isAsleep() || headErr != nil) {
		return errAsleep
	}
	r.marker, p.fence, markerErr = r.Store.TrustedMarker(ctx, p.n)
	if state.IsUnread(markerErr) {
		return markerErr
	}
	if headErr == nil && markerErr == nil && r.isAsleep() && r.canWake() {
		return r.wake(ctx)
	}
	r.marker.IsWaking = false
	r.hasMarker = p.fence != 0 && markerErr == nil
	if !r.hasMarker {
		if err := r.withoutMarker(markerErr); err != nil {
			return err
		}
	}
	if err := r.loadSeries(ctx, headErr); err != nil {
		return err
	}
	if err := r.locate(ctx); err != nil {
		return err
	}
	return r.loadSources(ctx)
}

func (r *recovery) readStreams(ctx context.Context) (err error) {
	r.input, err = r.Store.Broker.Info(ctx, r.Store.Broker.Input)
	if err != nil {
		return err
	}
	r.output, err = r.Store.Broker.Info(ctx, r.Store.Broker.Output)
	if err != nil {
		return err
	}
	if shape, err := broker.ShapeOf(r.input); err == nil && shape.Partitions != r.Shape.Partitions {
		return errors.New("the pipeline was made again with another number of partitions; restart this worker")
	}
	r.p.output = broker.Identity(r.output)
	r.p.refresh = time.Minute
	if retention := r.output.Config.MaxAge; retention > 0 {
		r.p.refresh = min(r.p.refresh, retention/4)
	}
	return nil
}

// readStop finds the fault that has stopped the partition. Of several, it prefers one that has been resumed.
func (r *recovery) readStop(ctx context.Context) error {
	faults, err := r.Store.Faults(ctx)
	for _, f := range faults {
		if f.Stopped && f.Where == state.PartitionName(r.p.n) && (r.stop == nil || f.Resume) {
			r.stop = &f
		}
	}
	return err
}

// loadSeries fills the partition's fleet from its checkpoint, or starts an empty one.
func (r *recovery) loadSeries(ctx context.Context, headErr error) error {
	hasProgressed := r.hasMarker && (broker.Position{Seq: 1}).Before(r.marker.Position)
	var problem error
	switch head := &r.p.head; {
	case headErr != nil:
		problem = headErr
	case !r.headRevision.Found && !hasProgressed:
		return r.startEmpty(ctx)
	case !r.headRevision.Found:
		problem = errors.New("the checkpoint is missing")
	case head.Partitions != r.Shape.Partitions:
		problem = errPartitions
	case r.marker.Edits > head.Edits:
		problem = errors.New("the checkpoint is older than a change of rules or a forget")
	default:
		problem = r.loadCheckpoint(ctx)
		if problem == nil || state.IsUnread(problem) {
			return problem
		}
	}
	// An owner that is still alive may have moved on, and swept those chunks.
	if err := r.confirmHead(ctx); err != nil {
		return err
	}
	return r.withoutCheckpoint(ctx, problem)
}

// confirmHead fails unless the stored head is still the one that was read.
func (r *recovery) confirmHead(ctx context.Context) error {
	_, now, err := r.Store.Head(ctx, r.p.n)
	if state.IsUnread(err) {
		return err
	}
	if now.Seq != r.headRevision.Seq {
		return errors.New("the checkpoint moved while it was read")
	}
	return nil
}

// startEmpty gives the partition no series and this worker's settings.
func (r *recovery) startEmpty(ctx context.Context) error {
	if r.orders.mustRulesWait() {
		return fmt.Errorf("it is new, and needs the rules: %w", errRulesWait)
	}
	p := r.p
	p.head = state.Head{
		Results: state.ResultsVersion, Partitions: r.Shape.Partitions, Epoch: p.head.Epoch,
		Settings: r.orders.forNewPartition(), Edits: r.marker.Edits, Forgot: r.marker.Forgot,
	}
	p.fleet = r.newFleet(FleetSettings(&p.head.Settings, r.orders.rules))
	p.needsFull = true
	forgets, err := r.Store.Forgets(ctx)
	if len(forgets) > 0 && !r.hasMarker {
		p.head.Forgot = max(p.head.Forgot, forgets[len(forgets)-1].ID) // A new partition has nothing to forget.
	}
	return err
}

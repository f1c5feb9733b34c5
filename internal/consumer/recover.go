package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// partition is a partition that this worker holds.
type partition struct {
	n            int
	fleet        *fleet.Fleet
	head         state.Head
	settingsHash string
	output       uint64 // the output stream's identity

	start     broker.Position // the series have seen all before it, and all before the stage's cursor
	published broker.Position // results before it are stored, or are in a batch
	committed broker.Position // results before it are stored

	batch         uint64 // the last batch in which it has a marker
	marked, saved time.Time
	refresh       time.Duration // how often an idle marker is written again
	outdated      bool          // its settings are to change
	needsFull     bool          // the next checkpoint cannot build on the last

	sources       []sourceProgress
	markedSources []broker.SourcePosition // as of its last marker

	floor uint64      // where its recovery began to search the output stream
	torn  tornRecords // what it found there, which is not published again

	sending          bool   // it is in the try under way; the commit in flight owns this
	fence            uint64 // its marker's sequence; the commit in flight owns this
	revision, chunks uint64 // its head's revision, and chunks written; the checkpoint under way owns these
	lost             atomic.Bool
}

func (p *partition) marker(at broker.Position) state.Marker {
	marker := state.Marker{
		Position: at, Owner: p.head.Owner, Epoch: p.head.Epoch,
		Rules: p.settingsHash, Edits: p.head.Edits, Forgot: p.head.Forgot, Sources: p.markedSources,
	}
	if at.Seq <= p.torn.lastSeq {
		marker.Floor = p.floor
	}
	return marker
}

// isLevel reports whether the stream holds no record of the partition from a position on.
// Only there may its settings change, or a replay would give other records than those that are stored.
func (p *partition) isLevel(at broker.Position) bool {
	return !at.Before(p.published) && at.Seq > p.torn.lastSeq
}

func (s *Stage) claimAssigned(ctx context.Context) {
	maps.DeleteFunc(s.waiting, func(n int, _ *wait) bool {
		gone := !slices.Contains(s.now.assigned, n)
		if gone {
			s.Board.Note(state.PartitionName(n), "")
		}
		return gone
	})
	var claimed []*partition
	for _, n := range s.now.assigned {
		if s.held[n] == nil && s.waiting[n] == nil {
			s.waiting[n] = &wait{}
		}
	}
	for _, n := range s.now.assigned {
		if w := s.waiting[n]; w == nil || !w.due() {
			continue
		}
		p, err := s.claim(ctx, n)
		if err == nil {
			claimed = append(claimed, p)
		} else if s.claimFailed(n, err) {
			break // The rest would most likely only wait out their timeouts.
		}
	}
	s.admit(ctx, claimed)
}

// claimFailed makes a partition wait, and reports whether the cause may affect others too.
func (s *Stage) claimFailed(n int, err error) (general bool) {
	w := s.waiting[n]
	var stop stopped
	w.stopped = errors.As(err, &stop)
	if w.stopped {
		s.Board.Note(state.PartitionName(n), stop.Detail)
		w.until = time.Now().Add(time.Second)
		return false
	}
	s.Board.Set(state.PartitionName(n), err)
	w.failed()
	return true
}

// admit lets claimed partitions run, after one search for the torn batches of them all.
func (s *Stage) admit(ctx context.Context, claimed []*partition) {
	if len(claimed) == 0 {
		return
	}
	last := claimed[len(claimed)-1]
	floor := last.fence
	for _, p := range claimed {
		floor = min(floor, cmp.Or(p.floor, p.fence))
	}
	torn, err := s.findTorn(ctx, last.output, floor, last.fence)
	for _, p := range claimed {
		if err != nil {
			s.claimFailed(p.n, err)
			continue
		}
		p.torn = torn
		p.fleet.Decoder = &s.decoder
		s.Board.Set(state.PartitionName(p.n), nil)
		s.closeReader()
		s.held[p.n] = p
		delete(s.waiting, p.n)
		slog.Debug("partition recovered", "partition", p.n, "epoch", p.head.Epoch, "series", p.fleet.Len(),
			"from", p.start.Seq, "silent_until", p.published.Seq)
	}
}

// recovery is what a claim has found so far.
type recovery struct {
	*Stage
	p             *partition
	input, output *jetstream.StreamInfo
	headRevision  state.Revision
	marker        state.Marker
	hasMarker     bool
	stop          *state.Fault // on record for this partition
	faults        []state.Fault
	inputDamaged  bool
	inexact       bool // the input no longer explains the series, so it cannot rebuild them
}

// claim makes a partition this worker's. Raising the epoch in the marker shuts
// the old owner out of the stream, and raising it in the head, out of the checkpoint.
// If the old owner wrote either meanwhile, the claim fails and starts again.
func (s *Stage) claim(ctx context.Context, n int) (*partition, error) {
	r := &recovery{Stage: s, p: &partition{n: n, saved: time.Now(), marked: time.Now()}}
	p := r.p
	if err := r.examine(ctx); err != nil {
		return nil, r.recordStop(ctx, err)
	}
	for _, f := range r.faults {
		if err := s.Store.Report(ctx, f); err != nil {
			return nil, err
		}
	}
	p.head.Owner, p.head.Epoch = s.Worker, max(p.head.Epoch, r.marker.Epoch)+1
	p.head.Output, p.head.Position, p.head.Results = p.output, p.start, state.ResultsVersion
	p.settingsHash, p.committed = p.head.Settings.Hash(), p.published
	if r.hasMarker {
		p.floor = cmp.Or(r.marker.Floor, p.fence)
	}
	marker := p.marker(p.published)
	marker.Repeats = r.marker.Repeats && !r.hasMarker
	marker.Floor = p.floor
	limits, err := s.askLimits(ctx, r.output)
	if err != nil {
		return nil, err
	}
	if p.fence, err = s.Store.Publish(ctx, s.Store.Output, s.Store.MarkerMessage(n, marker, p.fence)); err != nil {
		return nil, err
	}
	failpoint.At("claim.marker")
	if r.inexact {
		p.head.Edits++ // only now: a marker must never count more edits than the stored head
	}
	if p.revision, err = s.Store.SwapHead(ctx, n, &p.head, r.headRevision.Seq); err != nil {
		return nil, err
	}
	if r.stop != nil {
		err = s.Store.ClearStop(ctx, state.PartitionName(n))
	}
	s.mode, s.limits = s.Store.Mode(r.output), limits
	return p, err
}

// examine reads the checkpoint and the marker, and decides where the partition starts. It writes nothing.
func (r *recovery) examine(ctx context.Context) (err error) {
	p, store := r.p, r.Store
	if r.input, err = store.Info(ctx, store.Input); err != nil {
		return err
	}
	if r.output, err = store.Info(ctx, store.Output); err != nil {
		return err
	}
	if shape, err := broker.ShapeOf(r.input); err == nil && shape.Partitions != r.Shape.Partitions {
		return errors.New("the pipeline was made again with another number of partitions; restart this worker")
	}
	p.output, p.refresh = broker.Identity(r.output), time.Minute
	if age := r.output.Config.MaxAge; age > 0 {
		p.refresh = min(p.refresh, age/4)
	}
	faults, err := store.Faults(ctx)
	if err != nil {
		return err
	}
	for _, f := range faults {
		if f.Stopped && f.Where == state.PartitionName(p.n) && (r.stop == nil || f.Resume) {
			r.stop = &f
		}
	}
	// The head comes first, so that the marker is at least as new.
	var headErr, markerErr error
	if p.head, r.headRevision, headErr = store.Head(ctx, p.n); headErr != nil && r.headRevision.Seq == 0 {
		return headErr
	}
	if r.marker, p.fence, markerErr = store.TrustedMarker(ctx, p.n); markerErr != nil && p.fence == 0 {
		return markerErr
	}
	if r.hasMarker = p.fence != 0 && markerErr == nil; !r.hasMarker {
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

// loadSeries fills the partition's fleet from its checkpoint, or starts an empty one.
func (r *recovery) loadSeries(ctx context.Context, problem error) error {
	head := &r.p.head
	progressed := r.hasMarker && (broker.Position{Seq: 1}).Before(r.marker.Position)
	switch {
	case problem != nil:
	case !r.headRevision.Found && !progressed:
		return r.startEmpty(ctx)
	case !r.headRevision.Found:
		problem = errors.New("the checkpoint is missing")
	case head.Partitions != r.Shape.Partitions:
		problem = errPartitions
	case r.marker.Edits > head.Edits:
		problem = errors.New("the checkpoint is older than a change of rules or a forget")
	default:
		set, err := rules.Parse(head.Settings.Rules)
		if err != nil {
			problem = fmt.Errorf("the checkpoint %w: its rules do not load: %w", state.ErrNewer, err)
			break
		}
		r.p.fleet = fleet.New(head.Settings.With(set))
		if problem = r.Store.LoadChunks(ctx, r.p.n, head, r.p.fleet); !errors.Is(problem, state.ErrCorrupt) && !errors.Is(problem, state.ErrNewer) {
			return problem
		}
	}
	// An owner that is still alive may have moved on, and swept those chunks.
	if _, now, err := r.Store.Head(ctx, r.p.n); now.Seq != r.headRevision.Seq {
		return errors.Join(errors.New("the checkpoint moved while it was read"), err)
	}
	return r.withoutCheckpoint(ctx, problem)
}

// startEmpty gives the partition no series and this worker's settings.
func (r *recovery) startEmpty(ctx context.Context) error {
	forgets, err := r.Store.Forgets(ctx)
	r.p.head = state.Head{
		Results: state.ResultsVersion, Partitions: r.Shape.Partitions, Epoch: r.p.head.Epoch,
		Settings: r.now.wanted, Edits: r.marker.Edits, Forgot: r.marker.Forgot,
	}
	if len(forgets) > 0 && !r.hasMarker {
		r.p.head.Forgot = forgets[len(forgets)-1].ID
	}
	r.p.fleet, r.p.needsFull = fleet.New(r.now.wanted.With(r.now.rules)), true
	return err
}

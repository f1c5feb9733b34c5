package consumer

import (
	"context"
	"errors"
	"fmt"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// This file decides what recovery does about damage. It goes on where that
// gives no wrong result, and otherwise stops the partition until `processor resume`.

// stopped is the error of a partition that waits for its operator.
type stopped struct{ state.Fault }

func (s stopped) Error() string { return s.Detail }

var errPartitions = errors.New("the checkpoint was made with another number of partitions")

func (r *recovery) report(kind, detail string) {
	r.faults = append(r.faults, state.Fault{Kind: kind, Where: state.PartitionName(r.p.n), Detail: detail})
}

// stopUnlessResumed returns the error that stops the partition, or nil if its operator has told it to go on.
func (r *recovery) stopUnlessResumed(kind string, problem error, remedy string) error {
	if r.stop != nil && r.stop.Resume {
		return nil
	}
	if errors.Is(problem, state.ErrNewer) {
		kind = state.NewerFormat
		remedy += "; running that release instead loses nothing"
	}
	return stopped{state.Fault{
		Kind: kind, Where: state.PartitionName(r.p.n), Stopped: true,
		Detail: fmt.Sprintf("stopped, and its input waits: %v. `processor resume %d` %s", problem, r.p.n, remedy),
	}}
}

// recordStop reports a stop once, and passes the error on.
func (r *recovery) recordStop(ctx context.Context, err error) error {
	var stop stopped
	if errors.As(err, &stop) && (r.stop == nil || r.stop.Detail != stop.Detail) {
		if err := r.Store.ClearStop(ctx, stop.Where); err != nil {
			return err
		}
		if err := r.Store.Report(ctx, stop.Fault); err != nil {
			return err
		}
	}
	return err
}

// withoutMarker decides whether a partition may publish again from its checkpoint.
func (r *recovery) withoutMarker(problem error) error {
	head := &r.p.head
	r.marker = state.Marker{Position: head.Position, Repeats: r.headRevision.Found && !head.IsMoved}
	retention := r.output.Config.MaxAge
	switch {
	case problem != nil:
		// The marker could not be read, which stops the partition below.
	case !r.headRevision.Found, head.IsMoved: // The partition is new, or has published nothing in this stream.
		return nil
	case head.Output != r.p.output:
		r.report(state.OutputRemade, "the output stream was deleted and made again; "+
			"results since the last checkpoint are published to the new one")
		return nil
	case retention > 0 && r.output.TimeStamp.Sub(r.headRevision.Time) > retention-r.p.refresh:
		return nil // no worker ran for so long that the marker expired
	default:
		problem = errors.New("its marker is gone from the output stream, so what was published is not known")
	}
	return r.stopUnlessResumed(state.MarkerLost, problem,
		"goes on from the checkpoint, so subscribers may get the results since then twice (the table will not)")
}

// withoutCheckpoint rebuilds the series from the input: at once if that is sure to be exact.
func (r *recovery) withoutCheckpoint(ctx context.Context, problem error) error {
	m := &r.marker
	settings := r.orders.forNewPartition()
	hasSameSettings := r.hasMarker && m.Edits == 0 && m.Rules == settings.Hash()
	hasAllInput := m.Position.Stream == broker.Identity(r.input) && r.input.State.FirstSeq <= 1
	exact := hasSameSettings && hasAllInput && !errors.Is(problem, state.ErrNewer) && problem != errPartitions
	const remedy = "rebuilds its series from the input that is left, under today's rules"
	kind := state.CheckpointLost
	if problem == errPartitions {
		kind = state.PartitionCount
	}
	if exact {
		r.report(kind, fmt.Sprintf("%v; its series are rebuilt exactly from the input", problem))
	} else if err := r.stopUnlessResumed(kind, problem, remedy); err != nil {
		return err
	}
	err := r.startEmpty(ctx)
	r.isInexact = !exact
	if r.isInexact {
		r.p.head.Position = broker.Position{Stream: broker.Identity(r.input), Seq: max(r.input.State.FirstSeq, 1)}
	}
	return err
}

// locate finds the checkpoint's and the marker's positions in the input as it is now.
func (r *recovery) locate(ctx context.Context) (err error) {
	p := r.p
	var atHead, atMarker broker.Damage
	p.start, atHead, err = r.Store.Broker.Locate(ctx, r.Store.Broker.Input, p.head.Position)
	if err != nil {
		return err
	}
	p.published, atMarker, err = r.Store.Broker.Locate(ctx, r.Store.Broker.Input, r.marker.Position)
	if err != nil {
		return err
	}
	if p.published.Before(p.start) && r.hasMarker && !r.isInexact && atMarker != broker.Remade {
		r.report(state.OutputLostTail, fmt.Sprintf(
			"the output stream lost its tail; the results of input %d to %d are gone from it, "+
				"and cannot be made again", p.published.Seq, p.start.Seq-1))
	}
	p.published = broker.Later(p.published, p.start)
	switch {
	case atHead == broker.Remade || atMarker == broker.Remade:
		r.isInexact = true
		r.isInputDamaged = true
		r.report(state.InputRemade, "the input stream was deleted and made again, "+
			"and any unread messages went with it; the filters go on from its start")
	case atHead == broker.LostTail || atMarker == broker.LostTail:
		r.isInexact = true
		r.isInputDamaged = true
		r.report(state.InputLostTail, fmt.Sprintf(
			"the input stream lost its tail, as after a power cut or a restore; reading goes on at sequence %d",
			p.published.Seq))
	}
	if p.head.Results != state.ResultsVersion && p.start.Before(p.published) {
		r.report(state.ResultsChanged, "input since the last checkpoint is replayed by a release that filters "+
			"differently; estimates may shift slightly")
	}
	return nil
}

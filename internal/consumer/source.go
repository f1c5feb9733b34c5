package consumer

import (
	"context"
	"slices"
	"time"

	"fleetfilter/internal/broker"
)

// The server copies a source stream from its start again when the input stream is made again, when the source
// is restored, and when a subject is widened.
// Each partition remembers how far it has got in the source, and drops repeats.
// The sources are SOURCE_STREAM, or for the groups' shard the inputs of the others.

// sourceProgress is a partition's position in the source stream, for one list of subjects.
type sourceProgress struct {
	broker.SourcePosition
	lastRepeat  uint64 // the source sequence of the last message that was dropped, or 0
	isConfirmed bool   // The source has just been checked.
}

// progressCovering returns the progress by which a message has been taken before, or nil.
func (p *partition) progressCovering(from broker.SourcePosition, subject string) *sourceProgress {
	for i := range p.sources {
		if p.sources[i].Covers(from, subject) {
			return &p.sources[i]
		}
	}
	return nil
}

// dropsRepeat notes that a message which the progress covers is dropped. It reports false where a
// run of repeats begins and the source has yet to be checked, since a new source would reuse the sequences.
func (s *sourceProgress) dropsRepeat(from broker.SourcePosition) bool {
	continuesRun := s.lastRepeat != 0 && from.Seq > s.lastRepeat
	if !continuesRun && !s.isConfirmed {
		return false
	}
	s.lastRepeat = from.Seq
	s.isConfirmed = false
	return true
}

// took notes that the partition has filtered a message of the source stream.
func (p *partition) took(from broker.SourcePosition) {
	i := slices.IndexFunc(p.sources, func(known sourceProgress) bool {
		return known.Stream == from.Stream && known.Subjects == from.Subjects
	})
	if i < 0 {
		p.sources = append(p.sources, sourceProgress{SourcePosition: from})
	} else {
		p.sources[i] = sourceProgress{SourcePosition: from}
	}
}

// confirmProgress takes the progress back to what the source stream still holds of it.
func (l *loop) confirmProgress(ctx context.Context, p *partition, progress *sourceProgress) {
	err := l.Board.Retry(ctx, "checking the source stream", func() error {
		taken, err := l.Store.Broker.StillTaken(ctx, progress.SourcePosition)
		if err == nil {
			progress.Seq = taken
			progress.isConfirmed = true
		}
		return err
	})
	if err != nil {
		p.lose("the source stream could not be checked")
	}
}

// sourcePositions returns what a checkpoint keeps of the partition's progress in the source.
func (p *partition) sourcePositions() (positions []broker.SourcePosition) {
	for _, progress := range p.sources {
		positions = append(positions, progress.SourcePosition)
	}
	return positions
}

// loadSources takes the progress in the source from the checkpoint. One of the
// first release has none, and then the messages that it has filtered tell it.
func (r *recovery) loadSources(ctx context.Context) error {
	p := r.p
	if r.isInputDamaged && len(r.marker.Sources) > 0 {
		// What was published since the checkpoint comes again under new sequences, so no position would keep it silent.
		p.head.Sources = r.marker.Sources
	}
	if len(p.head.Sources) == 0 && len(r.input.Config.Sources) > 0 && !r.shard().IsSharded() {
		if err := r.findLastCopy(ctx); err != nil {
			return err
		}
	}
	for _, position := range p.head.Sources {
		// Lists of members come and go. One whose messages have all expired has nothing to repeat.
		if position.IsShortened() && time.Duration(p.start.At-position.At) > r.input.Config.MaxAge {
			continue
		}
		p.sources = append(p.sources, sourceProgress{SourcePosition: position})
	}
	return nil
}

// findLastCopy looks a little way back from the checkpoint for a message that came from the source stream.
func (r *recovery) findLastCopy(ctx context.Context) error {
	const furthestBack = 20 // Messages that were published to the pipeline directly may lie between.
	p := r.p
	filter := r.Store.Broker.PartitionPrefix(p.n) + ">"
	before := p.start.Seq
	for range furthestBack {
		m, err := r.Store.Broker.Previous(ctx, r.Store.Broker.Input, filter, before)
		if err != nil || m == nil {
			return err
		}
		if from, isCopy := broker.SourceOf(m.Header, m.Time.UnixNano()); isCopy {
			p.head.Sources = append(p.head.Sources, from)
			return nil
		}
		before = m.Seq
	}
	return nil
}

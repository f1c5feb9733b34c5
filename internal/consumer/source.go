package consumer

import (
	"context"
	"slices"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// The server copies a source stream from its start again when the input stream is made again, when the source
// is restored, and when a subject is widened. Each partition remembers how far it has got in the source, and drops repeats.

// sourceProgress is a partition's position in the source stream, for one list of subjects.
type sourceProgress struct {
	broker.SourcePosition
	lastRepeat uint64 // the source sequence of the last message dropped, or 0 if one was taken since
}

// isRepeat reports whether a partition has had this message from the source stream before.
func (s *Stage) isRepeat(ctx context.Context, p *partition, from broker.SourcePosition, subject string) bool {
	for i := range p.sources {
		progress := &p.sources[i]
		if !progress.Covers(from, subject) {
			continue
		}
		if progress.lastRepeat == 0 || from.Seq <= progress.lastRepeat {
			s.confirmProgress(ctx, p, progress)
		}
		if progress.Covers(from, subject) {
			progress.lastRepeat = from.Seq
			return true
		}
	}
	return false
}

// sourceOf returns where in the source stream a message came from, if it did.
func (s *Stage) sourceOf(m *broker.Message, subject string) (from broker.SourcePosition, isCopy bool) {
	if _, isRaw := s.Store.Pipeline.Sensor(subject); isRaw {
		return from, false
	}
	return broker.SourceOf(m.Header, m.At)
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

// confirmProgress runs where repeats begin, because a source stream that was made again reuses its sequences for new messages.
func (s *Stage) confirmProgress(ctx context.Context, p *partition, progress *sourceProgress) {
	err := s.Board.Retry(ctx, "checking the source stream", func() error {
		taken, err := s.Store.StillTaken(ctx, progress.SourcePosition)
		if err == nil {
			progress.Seq = taken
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
// first release has none, and then the partition's last message tells it.
func (r *recovery) loadSources(ctx context.Context) error {
	p := r.p
	p.markedSources = r.marker.Sources
	if r.inputDamaged && len(r.marker.Sources) > 0 {
		// What was published since the checkpoint comes again under new sequences, so no position would keep it silent.
		p.head.Sources = r.marker.Sources
	}
	if len(p.head.Sources) == 0 && len(r.input.Config.Sources) > 0 {
		last, err := r.Store.Last(ctx, r.Store.Input, r.Store.Pipeline.Numbered(record.Part, p.n)+".>")
		if err != nil {
			return err
		}
		if last != nil && last.Seq < p.start.Seq {
			if from, isCopy := broker.SourceOf(last.Header, last.Time.UnixNano()); isCopy {
				p.head.Sources = append(p.head.Sources, from)
			}
		}
	}
	for _, position := range p.head.Sources {
		p.sources = append(p.sources, sourceProgress{SourcePosition: position})
	}
	return nil
}

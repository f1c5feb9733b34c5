package consumer

import (
	"cmp"
	"context"
	"slices"

	"fleetfilter/internal/broker"
)

// resolveDoubt finds out what a failed try has stored, so that the next one sends only the rest.
func (s *Stage) resolveDoubt(ctx context.Context, b *batch, doubt broker.Doubt) error {
	if err := s.readMarkers(ctx, b); err != nil {
		return err
	}
	pending := b.pending()
	if len(pending) == 0 {
		return nil
	}
	// Markers take room, so on a full server they are written only where they must be.
	markerMoved := slices.ContainsFunc(pending, func(m *mark) bool { return m.p.fence != m.trustedFence })
	if doubt == broker.MayYetLand || markerMoved {
		if err := s.shutOutEarlierTries(ctx, b, pending); err != nil {
			return err
		}
	}
	output, err := s.Store.Info(ctx, s.Store.Output)
	if err != nil {
		return err
	}
	torn, err := s.findTorn(ctx, pending[0].p.output, max(b.floor, b.searched), output.State.LastSeq)
	if err != nil {
		return err
	}
	b.searched = output.State.LastSeq
	for i := range b.entries {
		e := &b.entries[i]
		e.stored = e.stored || torn.origins[e.origin]
	}
	return nil
}

// shutOutEarlierTries writes the markers from before the batch again. That makes the server refuse a
// try that is still on its way, and takes back a marker that was stored without all of its records.
func (s *Stage) shutOutEarlierTries(ctx context.Context, b *batch, pending []*mark) error {
	for _, m := range pending {
		marker := m.previous
		marker.Floor = cmp.Or(marker.Floor, b.floor)
		seq, err := s.Store.Publish(ctx, s.Store.Output, s.Store.MarkerMessage(m.p.n, marker, m.p.fence))
		if err != nil {
			return err
		}
		m.p.fence, m.trustedFence = seq, seq
	}
	return nil
}

// readMarkers gives up the partitions that are lost, and notes those for which the batch is stored.
func (s *Stage) readMarkers(ctx context.Context, b *batch) error {
	output, err := s.Store.Info(ctx, s.Store.Output)
	if err != nil {
		return err
	}
	for _, m := range b.pending() {
		marker, seq, err := s.Store.TrustedMarker(ctx, m.p.n)
		switch {
		case err != nil && seq == 0:
			return err
		case broker.Identity(output) != m.p.output:
			m.p.lose("the output stream was made again")
		case marker.Owner != m.marker.Owner || marker.Epoch != m.marker.Epoch || seq < m.p.fence:
			m.p.lose("its marker is not this worker's")
		case marker.Commit == b.number:
			m.p.fence, m.stored = seq, true
		case s.Store.Mode(output) != b.mode:
			m.p.lose("the output mode has changed")
		default:
			m.p.fence = seq
		}
	}
	return nil
}

// pending returns the marks that are still to be stored. A partition may be lost at any
// moment, so this decides once per try: no marker may go out without its results.
func (b *batch) pending() (marks []*mark) {
	for i := range b.marks {
		m := &b.marks[i]
		m.p.sending = !m.stored && !m.p.lost.Load()
		if m.p.sending {
			marks = append(marks, m)
		}
	}
	return marks
}

// isUntouched reports whether a try with these marks sends the whole batch.
func (b *batch) isUntouched(marks []*mark) bool {
	return len(marks) == len(b.marks) && !slices.ContainsFunc(b.entries, func(e entry) bool { return e.stored })
}

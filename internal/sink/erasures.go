package sink

import (
	"context"
	"slices"

	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// `processor erase` deletes rows that the ledger counts, and messages that the sink may read again. Neither is damage.

func (t *term) readErasures(ctx context.Context) (err error) {
	t.erasures, err = t.Store.Erasures(ctx)
	return err
}

// isErased finds a record that is still in the output stream, because its message holds other series too.
func (t *term) isErased(r *record.Record) bool {
	return r.Kind == record.ResultKind && t.erasures.Removes(r.Result.Sensor, r.Result.Received)
}

// mayLackErasedRows reports whether an erasure that the ledger has yet to take in reaches into a tally.
func (t *term) mayLackErasedRows(tally state.Tally) bool {
	return slices.ContainsFunc(t.erasures, func(e state.Erasure) bool {
		return tally.Oldest <= e.Until && !slices.Contains(t.progress.Erased, e.ID)
	})
}

// takeInErasures lowers the ledger to what the erasures that are done have left. It is then audited as before.
func (t *term) takeInErasures(ctx context.Context) error {
	if err := t.readErasures(ctx); err != nil {
		return err
	}
	p := &t.progress
	var done []int64
	var until int64
	for _, e := range t.erasures {
		if e.IsDone {
			done = append(done, e.ID)
		}
		if e.IsDone && !slices.Contains(p.Erased, e.ID) {
			until = max(until, e.Until)
		}
	}
	if until == 0 {
		return nil
	}
	for i := range p.Ledger {
		tally := &p.Ledger[i]
		if tally.Oldest > until {
			continue
		}
		left, err := t.count(ctx, *tally)
		if err != nil {
			return err
		}
		tally.Results = min(tally.Results, left.Results)
		tally.Rejections = min(tally.Rejections, left.Rejections)
		tally.Events = min(tally.Events, left.Events)
	}
	p.Erased = done
	return t.save(ctx)
}

package fleet

import (
	"cmp"
	"slices"

	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
	"fleetfilter/internal/watch"
)

// eventsPerTick bounds the series that one tick announces in the whole pipeline. The others wait for the next.
const eventsPerTick = 40_000

// processTick lets only a worker's tick count. Every partition gets a stranger's message, so just the first rejects it.
func (f *Fleet) processTick(payload []byte, origin record.Origin, emit func(*record.Record)) {
	switch text := string(payload); {
	case text == record.TickListening || text == record.TickCutOff:
		f.wakeDue(text == record.TickCutOff)
		f.derive(origin, emit)
	case f.Partition == 0:
		emit(f.message.reject(record.Worker, ReasonNoTick, payload, origin))
	}
}

func (f *Fleet) wakeDue(isCutOff bool) {
	most := eventsPerTick / max(f.Partitions, 1)
	now, mayWake := f.watcher.Tick(isCutOff, most)
	if !mayWake {
		return
	}
	due := f.table.dueBy(now)
	for _, s := range due[:min(len(due), most)] {
		f.table.willChange(s)
		last := f.standing(s)
		f.watcher.Wake(&s.watched, now, s.Filter.Estimate().Interval, &last)
	}
}

func (t *table) dueBy(now watch.Second) (due []*row) {
	for slot, at := range t.dueAt {
		if at == outdated {
			at = t.rows[slot].dueAt()
			t.dueAt[slot] = at
		}
		if at <= now {
			due = append(due, t.rows[slot])
		}
	}
	// The order of the slots depends on when the fleet was loaded, so the names decide.
	slices.SortFunc(due, func(a, b *row) int { return cmp.Compare(a.key(), b.key()) })
	return due
}

func (s *row) dueAt() watch.Second {
	hasHadOnlyInputs := s.Rule.Group != nil && s.LastTS == series.Never
	if hasHadOnlyInputs {
		return watch.Never
	}
	return s.watched.DueAt(s.Filter.Estimate().Interval)
}

package fleet

import (
	"errors"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
)

// latest is the last result of a series that was neither late nor a duplicate. It cannot be worked out from the
// filter, which has moved on if the rules have changed. It is record.Result without the name, and with less room.
type latest struct {
	ts, received                               int64
	value, predicted, estimate, variance, gain float64
	seq                                        uint64
	idx                                        uint32
	shard                                      record.Shard
	status                                     record.Status
	isKnown                                    bool
	extras                                     *extras // nil for a series whose results have none
}

// extras is the keys that only some results have.
type extras struct {
	unit                             string
	wrap, raw, ownVariance           float64
	hasRaw, hasOwnVariance, isSwitch bool
}

// noteLatest takes a result that the fleet is about to give.
func (f *Fleet) noteLatest(s *row, r *record.Result) {
	isCurrent := r.Status != record.Late && r.Status != record.Duplicate
	if !isCurrent || f.settings.IsUpgrading || !f.Role.gives(s.Rule.Group) {
		return
	}
	s.latest = latest{
		ts: r.TS, received: r.Received, seq: r.Seq, idx: r.Idx, shard: r.Shard, status: r.Status, isKnown: true,
		value: r.Value, predicted: r.Predicted, estimate: r.Estimate, variance: r.Variance, gain: r.Gain,
		extras: s.latest.extras,
	}
	if s.latest.extras == nil && (r.HasExtras() || r.Wrap != 0) {
		s.latest.extras = new(extras)
	}
	if s.latest.extras != nil {
		*s.latest.extras = extras{
			unit: r.Unit, wrap: r.Wrap, raw: r.Raw, ownVariance: r.OwnVariance,
			hasRaw: r.HasRaw, hasOwnVariance: r.HasOwnVariance, isSwitch: r.IsSwitch,
		}
	}
}

func (l *latest) result(name record.Name) record.Result {
	r := record.Result{
		Sensor: name.Sensor, Field: name.Field, TS: l.ts, Status: l.status,
		Value: l.value, Predicted: l.predicted, Estimate: l.estimate, Variance: l.variance, Gain: l.gain,
		Origin: record.Origin{Seq: l.seq, Idx: l.idx, Shard: l.shard, Received: l.received},
	}
	if e := l.extras; e != nil {
		r.Unit, r.Wrap, r.IsSwitch = e.unit, e.wrap, e.isSwitch
		r.Raw, r.HasRaw = e.raw, e.hasRaw
		r.OwnVariance, r.HasOwnVariance = e.ownVariance, e.hasOwnVariance
	}
	return r
}

func (l *latest) transfer(c *binio.Codec) {
	c = c.Since(3)
	hasExtras := l.extras != nil
	c.Bool(&l.isKnown, &hasExtras)
	if !l.isKnown {
		return
	}
	c.Int64(&l.ts, &l.received)
	c.Float64(&l.value, &l.predicted, &l.estimate, &l.variance, &l.gain)
	c.Uint64(&l.seq)
	c.Uint32(&l.idx)
	c.Uint16((*uint16)(&l.shard))
	c.Uint8((*uint8)(&l.status))
	if !hasExtras {
		return
	}
	if c.Reading {
		l.extras = new(extras)
	}
	c.String(&l.extras.unit)
	c.Float64(&l.extras.wrap, &l.extras.raw, &l.extras.ownVariance)
	c.Bool(&l.extras.hasRaw, &l.extras.hasOwnVariance, &l.extras.isSwitch)
}

// Why Latest gives no result.
var (
	ErrNoResult = errors.New("the series has had no result")
	// ErrResultNotKept is for a series whose last result came before an upgrade had ended.
	ErrResultNotKept = errors.New("the series' last result was not kept")
)

// KeepsLatest reports whether the fleet remembers its results. The format of the release before has no room for them.
func (f *Fleet) KeepsLatest() bool { return !f.settings.IsUpgrading }

// Latest returns the last result that the fleet has given for a series, but for late ones and duplicates.
func (f *Fleet) Latest(key record.Key) (record.Result, error) {
	name := key.Name()
	s := f.table.lookUp(name.Sensor, name.Field)
	switch {
	case s == nil || !f.Role.gives(s.Rule.Group):
		return record.Result{}, ErrNoResult
	case s.latest.isKnown:
		return s.latest.result(name), nil
	case s.LastTS == series.Never:
		return record.Result{}, ErrNoResult
	}
	return record.Result{}, ErrResultNotKept
}

package recompute

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
)

// pass runs the rows of one read through a fleet. Unless the read is joint, each sensor gets a fleet of its own,
// so the memory does not grow with their number.
type pass struct {
	*Job
	to                 outlet
	isJoint, hasEvents bool

	sensor    string
	fleet     *fleet.Fleet
	series    map[record.Name]*series
	message   []record.Result // the readings of one message and time, which wait for the rest of it
	published []record.Result // its stored rows that match
	err       error
}

// series is what a pass knows of one.
type series struct {
	isNeeded, isMatched bool
	hasResults          bool
	readUntil           int64 // the latest received time of its rows

	ts     int64           // of its last row
	first  uint64          // the bits of the first number that it has had at that time
	others map[uint64]bool // and of any further ones
	window *window         // nil unless it is being smoothed
}

// isRepeatedBy finds a reading that was sent again, as when a file is replayed twice.
func (s *series) isRepeatedBy(row *record.Result) bool {
	bits := math.Float64bits(row.Reading().Value)
	if row.TS != s.ts {
		s.ts, s.first, s.others = row.TS, bits, nil
		return false
	}
	if bits == s.first || s.others[bits] {
		return row.Status == record.Late || row.Status == record.Duplicate
	}
	const mostOthers = 10_000 // A clock that stands still gives any number.
	if s.others == nil {
		s.others = map[uint64]bool{}
	}
	if len(s.others) < mostOthers {
		s.others[bits] = true
	}
	return false
}

func (p *pass) find(sensor, field string) *series {
	name := record.Name{Sensor: sensor, Field: field}
	s := p.series[name]
	if s == nil {
		s = &series{isNeeded: p.needOf(sensor, field) != notNeeded, isMatched: p.matches(sensor, field), ts: math.MinInt64}
		p.series[name] = s
	}
	return s
}

func (p *pass) take(ctx context.Context, row *record.Result) error {
	if p.fleet == nil || !p.isJoint && row.Sensor != p.sensor {
		if err := p.end(ctx); err != nil {
			return err
		}
		p.sensor = row.Sensor
		p.fleet = fleet.New(fleet.Settings{Rules: p.Rules, HasEvents: p.hasEvents})
		p.series = map[record.Name]*series{}
	}
	if len(p.message) > 0 && !isOfOneMessageAndTime(&p.message[0], row) {
		p.filterMessage(ctx)
	}
	s := p.find(row.Sensor, row.Field)
	s.readUntil = max(s.readUntil, row.Received)
	isReading := row.Idx < record.FirstDerivedIdx
	if !s.isNeeded || isReading && s.isRepeatedBy(row) {
		return p.err
	}
	if isReading {
		p.message = append(p.message, *row)
	}
	if s.isMatched && row.TS >= p.From {
		p.published = append(p.published, *row)
	}
	if len(p.message) == 0 {
		p.passOnPublished()
	}
	return p.err
}

func isOfOneMessageAndTime(a, b *record.Result) bool {
	return a.Seq == b.Seq && a.Received == b.Received && a.Shard == b.Shard && a.TS == b.TS
}

func (p *pass) filterMessage(ctx context.Context) {
	p.fleet.Reprocess(p.message, func(r *record.Record) {
		switch {
		case p.err != nil:
		case r.Kind == record.ResultKind && r.Result.Status != record.Duplicate:
			p.err = p.takeResult(ctx, &r.Result)
		case r.Kind == record.EventKind && r.Event.TS >= p.From && p.matches(r.Event.Sensor, r.Event.Field):
			p.to.takeEvent(&r.Event)
		}
	})
	p.message = p.message[:0]
	p.passOnPublished()
}

func (p *pass) passOnPublished() {
	for i := range p.published {
		p.to.takePublished(&p.published[i])
	}
	p.published = p.published[:0]
}

func (p *pass) takeResult(ctx context.Context, r *record.Result) error {
	s := p.find(r.Sensor, r.Field)
	if !s.isMatched {
		return nil
	}
	s.readUntil = max(s.readUntil, r.Received)
	s.hasResults = s.hasResults || r.TS >= p.From
	if p.Smooth && r.Idx < record.FirstDerivedIdx {
		return p.addToWindow(ctx, s, r)
	}
	if r.TS < p.From {
		return nil
	}
	return p.to.takeResult(ctx, r)
}

// end finishes the series of the present fleet.
func (p *pass) end(ctx context.Context) error {
	if len(p.message) > 0 {
		p.filterMessage(ctx)
	}
	byName := func(a, b record.Name) int {
		return cmp.Or(cmp.Compare(a.Sensor, b.Sensor), cmp.Compare(a.Field, b.Field))
	}
	for _, name := range slices.SortedFunc(maps.Keys(p.series), byName) {
		s := p.series[name]
		if p.err == nil && s.window != nil {
			p.err = p.smooth(ctx, s.window, len(s.window.results))
		}
		if p.err == nil && s.hasResults {
			p.err = p.to.endSeries(ctx, name, s.readUntil)
		}
	}
	return p.err
}

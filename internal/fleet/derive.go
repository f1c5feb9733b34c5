package fleet

import (
	"fmt"
	"math"

	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Role says which records a fleet gives, since a pipeline shares the work among its partitions.
type Role uint8

const (
	// Whole gives all, as for a file.
	Whole Role = iota
	// OfSensors gives all but the results of groups across sensors.
	OfSensors
	// AcrossSensors gives only those. It filters the members' messages too, in silence, to know their names and order.
	AcrossSensors
)

// gives reports whether a role gives the results of a group, or of readings if that is nil.
func (r Role) gives(g *rules.Group) bool {
	isAcross := g != nil && g.IsAcross()
	return r == Whole || isAcross == (r == AcrossSensors)
}

// derivedPerPartition is the room for the numbers of one message's derived records. Several
// partitions can answer one message, so those of partition n count from n+1 times this.
const derivedPerPartition = 1 << 23

// Why groups give rejections.
var (
	ReasonDerivedName = record.NewReason("a group gives a series of this name")
	ReasonNotFinite   = record.NewReason("a step of the group gave no finite result, so its filter starts again")
	ReasonManyDerived = record.NewReason("the message gives more derived records than can be numbered")
)

// deriver gives out the derived records of one message.
type deriver struct {
	*Fleet
	origin record.Origin // of the next
	end    uint32
}

// derive runs the message's observations through their groups, in the order of the rules. Then it gives out the
// message's events.
func (f *Fleet) derive(origin record.Origin, emit func(*record.Record)) {
	origin.Idx = uint32(f.Partition+1) * derivedPerPartition
	d := deriver{Fleet: f, origin: origin, end: origin.Idx + derivedPerPartition}
	for list := f.observations.next(); list != nil; list = f.observations.next() {
		if f.Role == OfSensors && list[0].group.IsAcross() {
			continue
		}
		for i := range list {
			d.take(&list[i], i == len(list)-1, emit)
		}
	}
	for i := range f.events {
		f.record.Kind = record.EventKind
		f.record.Event = f.events[i]
		f.record.Event.Origin = d.origin
		d.number(f.events[i].Sensor, &f.record, emit)
	}
	clear(f.events)
	f.events = f.events[:0]
}

func (d *deriver) take(z *observation, isLast bool, emit func(*record.Record)) {
	g := d.findGroup(z)
	if g == nil {
		d.send(z, d.rejection(z, ReasonFull), emit)
		return
	}
	readings, inputs := d.observations.membersOf(z)
	out := &d.groupStep
	g.markLaggards(z.ts, readings)
	g.holdInputs(inputs, current)
	ts := z.ts
	switch {
	case hasMark(readings, current):
		g.takeCurrent(z, readings, out)
		ts = g.lastTS
	case hasMark(readings, late):
		d.arrival.EndsMessage = isLast
		g.takeLate(z, readings, inputs, d.arrival, out)
	case hasMark(readings, repeated):
		d.repeatOutputs(out)
	default:
		// It has only inputs, which still keep the group from being forgotten.
		for _, s := range d.derivedSeries {
			s.seen = d.clock.Now
		}
		return
	}
	for i, s := range d.derivedSeries {
		d.send(z, d.result(z, s, ts, &out.Outputs[i], out.Status), emit)
	}
	if out.HasFailed {
		d.send(z, d.rejection(z, ReasonNotFinite), emit)
	}
}

// findGroup returns a group's state, and leaves its series in derivedSeries. With no room for them it returns nil.
func (f *Fleet) findGroup(z *observation) *groupState {
	all := z.group.Series
	if f.lookUp(z.sensor, all[0].Field) == nil && !f.hasRoomForGroup(z.group) {
		return nil
	}
	f.derivedSeries = f.derivedSeries[:0]
	for i := range all {
		s := f.lookUp(z.sensor, all[i].Field)
		s = f.ready(s, &all[i])
		f.derivedSeries = append(f.derivedSeries, s)
	}
	first := f.derivedSeries[0].more()
	if first.group == nil {
		first.group = newGroupState(z.group, z.sensor)
	}
	return first.group
}

func (d *deriver) repeatOutputs(out *groupStep) {
	out.Clear(len(d.derivedSeries))
	out.Status = record.Duplicate
	for i, s := range d.derivedSeries {
		held := d.scalar.Current(s.Filter)
		out.Outputs[i] = group.Output{
			Value: s.LastValue, Predicted: held.Estimate, Estimate: held.Estimate, Variance: held.Variance,
		}
	}
}

// result makes one result, which later groups may read.
func (d *deriver) result(z *observation, s *row, ts int64, out *group.Output, status record.Status) *record.Record {
	if status != record.Late && status != record.Duplicate {
		s.Hold(ts, out.Value, out.Estimate, out.Variance)
	}
	d.observe(s, &record.Reading{TS: ts, Value: out.Estimate}, status, math.NaN())
	r := &d.record
	r.Kind = record.ResultKind
	r.Clock = record.DeviceClock
	r.Result = record.Result{
		Sensor: z.sensor, Field: s.Rule.Field, TS: ts, Wrap: s.Rule.Model.Wrap(), Status: status, Origin: d.origin,
		Value: finite(out.Value), Predicted: finite(out.Predicted), Estimate: finite(out.Estimate),
		Variance: finite(out.Variance), Gain: finite(out.Gain),
	}
	if d.isWatching(s) {
		d.watchResult(s, &r.Result)
		d.watchMembers(s, &r.Result)
	}
	d.observations.note(d.settings.Rules, s, &r.Result, math.NaN(), record.DeviceClock)
	return r
}

func finite(v float64) float64 {
	if math.IsInf(v, 0) {
		return math.NaN()
	}
	return v
}

func (d *deriver) rejection(z *observation, reason record.Reason) *record.Record {
	text := fmt.Appendf(nil, "the group %s at %s", z.group.Name, record.AppendTime(nil, z.ts))
	return d.reject(z.sensor, reason, text, d.origin)
}

func (d *deriver) send(z *observation, r *record.Record, emit func(*record.Record)) {
	if d.Role.gives(z.group) {
		d.number(z.sensor, r, emit)
	}
}

// number emits a record that has the next number, unless the numbers have run out.
func (d *deriver) number(sensor string, r *record.Record, emit func(*record.Record)) {
	if d.origin.Idx == d.end {
		return
	}
	if d.origin.Idx == d.end-1 {
		r = d.reject(sensor, ReasonManyDerived, nil, d.origin)
	}
	d.origin.Idx++
	emit(r)
}

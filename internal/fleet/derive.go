package fleet

import (
	"fmt"
	"math"

	"fleetfilter/internal/derive"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// derivedPerPartition is the room for the numbers of one message's derived records. Several
// partitions can answer one message, so those of partition n count from n+1 times this.
const derivedPerPartition = record.FirstDerivedIdx

// Why groups give rejections.
var (
	ReasonDerivedName = record.NewReason("a group gives a series of this name")
	ReasonNotFinite   = record.NewReason("a step of the group gave no finite result, so its filter starts again")
	ReasonManyDerived = record.NewReason("the message gives more derived records than can be numbered")
)

// deriver gives out the records of a message that follow those of its readings.
type deriver struct {
	fleet  *Fleet
	origin record.Origin // of the next record
	end    uint32        // of the numbers

	// These keep their memory from one message to the next.
	observations derive.Observations
	rows         []*row // of the group that is taking an observation
	step         derive.Step
	members      []group.Member
}

// derive runs the message's observations through their groups, in the order of the rules. Then it gives out the
// message's events.
func (f *Fleet) derive(origin record.Origin, emit func(*record.Record)) {
	d := &f.deriver
	d.fleet = f
	d.origin = origin
	d.origin.Idx = uint32(f.Partition+1) * derivedPerPartition
	d.end = d.origin.Idx + derivedPerPartition
	for list := d.observations.Next(); list != nil; list = d.observations.Next() {
		if f.Role == OfSensors && list[0].Group.IsAcross() {
			continue
		}
		for i := range list {
			d.take(&list[i], i == len(list)-1, emit)
		}
	}
	r := &f.message.record
	for _, event := range f.watcher.TakeEvents() {
		r.Kind = record.EventKind
		r.Event = event
		r.Event.Origin = d.origin
		d.number(event.Sensor, r, emit)
	}
}

func (d *deriver) take(z *derive.Observation, isLast bool, emit func(*record.Record)) {
	state := d.findGroup(z)
	if state == nil {
		d.send(z, d.rejection(z, ReasonFull), emit)
		return
	}
	how := d.fleet.message.arrival
	how.EndsMessage = isLast
	outcome, ts := state.Take(z, &d.observations, how, &d.step)
	switch outcome {
	case derive.OnlyInputs:
		// Those still keep the group from being forgotten.
		for _, s := range d.rows {
			s.watched.SeenAt = d.fleet.now()
		}
		return
	case derive.Repeated:
		d.repeatOutputs()
	}
	for i, s := range d.rows {
		r := d.result(z, s, ts, &d.step.Outputs[i])
		if hasNumber := d.origin.Idx < d.end-1; hasNumber {
			d.fleet.noteLatest(s, &r.Result)
		}
		d.send(z, r, emit)
	}
	if d.step.HasFailed {
		d.send(z, d.rejection(z, ReasonNotFinite), emit)
	}
}

// findGroup returns a group's state, and leaves its series in d.rows. With no room for them it returns nil.
func (d *deriver) findGroup(z *derive.Observation) *derive.State {
	f := d.fleet
	rules := z.Group.Series
	isNew := f.table.lookUp(z.Sensor, rules[0].Field) == nil
	if isNew && !f.table.room.hasRoomForGroup(z.Group, f.settings.Limits.MaxSeries) {
		return nil
	}
	d.rows = d.rows[:0]
	for i := range rules {
		s := f.table.lookUp(z.Sensor, rules[i].Field)
		if s == nil {
			s = f.add(z.Sensor, rules[i].Field, &rules[i])
		}
		d.rows = append(d.rows, f.ready(s))
	}
	first := d.rows[0].needRare()
	if first.group == nil {
		first.group = derive.NewState(z.Group, z.Sensor)
	}
	return first.group
}

func (d *deriver) repeatOutputs() {
	d.step.Clear(len(d.rows))
	d.step.Status = record.Duplicate
	for i, s := range d.rows {
		held := d.fleet.scalar.Current(s.Filter)
		d.step.Outputs[i] = group.Output{
			Value: s.LastValue, Predicted: held.Estimate, Estimate: held.Estimate, Variance: held.Variance,
		}
	}
}

// result makes one result, which later groups may read.
func (d *deriver) result(z *derive.Observation, s *row, ts int64, out *group.Output) *record.Record {
	f := d.fleet
	status := d.step.Status
	if z.Group.SeesResults && math.IsNaN(out.Estimate) && status != record.Late && status != record.Duplicate {
		status = record.Missing
	}
	if z.Unit != "" && s.Rule.TakesUnitOfMember() {
		f.noteSent(s, record.Sent{Unit: z.Unit})
	}
	seen := watch.Reading{
		TS: ts, Value: out.Estimate, Previous: math.NaN(), IsReplayed: f.message.isReplayed(),
		HasSameTime: ts == s.LastTS, IsStill: z.IsStill, StatusInRun: d.step.StatusInRun,
	}
	if s.watched.NeedsDetails(out.Value) {
		f.addDetails(&seen, s, math.NaN())
	}
	if status != record.Late && status != record.Duplicate {
		s.Hold(ts, out.Value, out.Estimate, out.Variance)
	}
	finite := record.FiniteOrNaN
	r := &f.message.record
	r.Kind = record.ResultKind
	r.Clock = record.DeviceClock
	r.Result = record.Result{
		Sensor: z.Sensor, Field: s.Rule.Field, TS: ts, Wrap: s.Rule.Model.Wrap(), Status: status, Origin: d.origin,
		Value: finite(out.Value), Predicted: finite(out.Predicted), Estimate: finite(out.Estimate),
		Variance: finite(out.Variance), Gain: finite(out.Gain), Unit: s.Rule.UnitAt(ts),
	}
	d.watch(s, &seen, out, &r.Result)
	if judge := s.groupState().Judge(); judge != nil {
		d.showMembers(z, s, judge, &r.Result)
	}
	f.keepOnlyWhatIsStored(s)
	d.observations.Note(f.settings.Rules, &s.Series, &r.Result, derive.Source{
		Variance: math.NaN(), IsStill: z.IsStill, IsRescaled: z.IsRescaled, Interval: s.watched.Profile.Interval,
	})
	return r
}

// watch shows a result to the watcher, in the form in which an alert can judge it.
func (d *deriver) watch(s *row, seen *watch.Reading, out *group.Output, r *record.Result) {
	estimate, variance := r.Estimate, r.Variance
	// A time that never comes is null in the record, but is above any limit.
	isNever := s.Rule.Group.SeesResults && math.IsInf(out.Estimate, 1)
	if isNever {
		r.Estimate = out.Estimate
	}
	if isNever || s.Rule.HasNoVariance && !d.fleet.settings.IsUpgrading {
		r.Variance = 0
	}
	d.fleet.watcher.See(&s.watched, seen, r)
	r.Estimate, r.Variance = estimate, variance
}

// showMembers tells the watcher which members a fusion does not use, and which drift.
func (d *deriver) showMembers(z *derive.Observation, s *row, judge group.Judge, r *record.Result) {
	var aside, drifting []string
	d.members = judge.AppendMembers(d.members[:0], &d.step.Step)
	for i, m := range d.members {
		if m.State.IsSetAside() {
			aside = append(aside, z.Group.MemberName(z.Sensor, i).String())
		}
		if m.IsDrifting {
			drifting = append(drifting, z.Group.MemberName(z.Sensor, i).String())
		}
	}
	d.fleet.watcher.SeeMembers(&s.watched, aside, r)
	d.fleet.watcher.SeeDrift(&s.watched, drifting, r)
}

func (d *deriver) rejection(z *derive.Observation, reason record.Reason) *record.Record {
	text := fmt.Appendf(nil, "the group %s at %s", z.Group.Name, record.AppendTime(nil, z.TS))
	return d.fleet.message.reject(z.Sensor, reason, text, d.origin)
}

func (d *deriver) send(z *derive.Observation, r *record.Record, emit func(*record.Record)) {
	if d.fleet.Role.gives(z.Group) {
		d.number(z.Sensor, r, emit)
	}
}

// number emits a record that has the next number, unless the numbers have run out.
func (d *deriver) number(sensor string, r *record.Record, emit func(*record.Record)) {
	if d.origin.Idx == d.end {
		return
	}
	if d.origin.Idx == d.end-1 {
		r = d.fleet.message.reject(sensor, ReasonManyDerived, nil, d.origin)
	}
	d.origin.Idx++
	emit(r)
}

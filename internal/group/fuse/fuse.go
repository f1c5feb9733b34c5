// Package fuse makes one estimate from several sensors of the same quantity.
//
// The members vote on the level (vote.go). Those that agree are averaged by their noise, less their offsets, and
// the filter auto follows that average through time. Only the differences between offsets can be learned.
// So the estimate is pinned to the median of the members' offsets, or to that of the one that is trusted.
package fuse

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/kalman/auto"
	"fleetfilter/internal/record"
)

// MaxMembers bounds a group.
const MaxMembers = 256

// Model names the members.
type Model struct {
	Members []string
	Trusted int // the member against which the others' offsets are learned, or -1
}

// Fields gives one series, which has the group's name.
func (m *Model) Fields() []group.Field { return []group.Field{{Unit: group.UnitOfMember}} }

// New returns a filter that knows nothing of its members.
func (m *Model) New(string) group.Filter { return m.newFilter() }

func (m *Model) newFilter() *filter {
	f := &filter{Model: m, members: make([]member, len(m.Members))}
	for i := range f.members {
		f.members[i].value = math.NaN()
	}
	return f
}

// Adopt keeps the level, and what is known of the members that stay.
func (m *Model) Adopt(_ string, previous group.Filter) group.Filter {
	f := m.newFilter()
	old, ok := previous.(*filter)
	if !ok {
		return f
	}
	for i, name := range m.Members {
		if was := slices.Index(old.Members, name); was >= 0 {
			f.members[i] = old.members[was]
			f.hasLevel = old.hasLevel
		}
	}
	f.level = old.level.Clone()
	f.age = old.age
	f.agreement = old.agreement
	return f
}

type filter struct {
	*Model
	members  []member
	level    auto.Filter
	hasLevel bool
	age      float64 // seconds since the level last took a reading

	agreement agreement
}

func (f *filter) Side() group.Filter {
	side := f.newFilter()
	side.level = f.level.Clone()
	for i, m := range f.members {
		side.members[i] = member{
			offset: m.offset, noise: m.noise, first: m.first, compared: m.compared,
			value: math.NaN(), resolution: m.resolution, usualRun: m.usualRun,
		}
	}
	return side
}

func (f *filter) Transfer(c *binio.Codec) {
	for i := range f.members {
		f.members[i].transfer(c)
	}
	f.level.Transfer(c)
	c.Bool(&f.hasLevel)
	c.Float64(&f.age)
	f.agreement.transfer(c.Since(3))
}

// The members check each other, so the level needs a gate of its own only while one is left.
var (
	checked   = auto.Settings{Kind: auto.Noisy}
	unchecked = auto.Settings{Kind: auto.Noisy, Gate: 5}
)

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	f.age += dt
	f.agreement.age += dt
	nan := math.NaN()
	ahead := auto.Result{Predicted: nan, Estimate: nan, Variance: nan}
	if f.hasLevel {
		ahead = f.level.Predict(&checked, f.age)
	}
	pinBefore := f.pin(out)
	raw := f.takeReadings(dt, z.Values, out)
	result := ahead
	out.Status = record.Missing
	if !math.IsNaN(raw) {
		result = f.apply(&ahead, z.Variances, out)
	}
	pin := f.pin(out)
	out.Outputs[0] = group.Output{
		Value: raw, Predicted: ahead.Estimate + pinBefore, Estimate: result.Estimate + pin,
		Variance: result.Variance + f.pinVariance(pin, out), Gain: result.Gain,
	}
}

// takeReadings gives each member its reading, and returns their median, or NaN if there are none.
func (f *filter) takeReadings(dt float64, values []float64, out *group.Step) float64 {
	level := f.level.Current().Estimate
	present := out.Scratch(len(values))[:0]
	for i, value := range values {
		m := &f.members[i]
		m.age += dt
		m.isPresent = !math.IsNaN(value)
		if m.isPresent {
			m.take(value, level)
			present = append(present, value)
		}
	}
	if len(present) == 0 {
		return math.NaN()
	}
	return median(present)
}

func (f *filter) apply(ahead *auto.Result, own []float64, out *group.Step) auto.Result {
	f.barTheOutvoted()
	b := f.vote(ahead.Estimate, ahead.Variance, out)
	result := *ahead
	switch {
	case b.voters == 0 && f.hasUnopposedReading():
		result = f.startAt(f.roughLevel(out))
		out.Status = record.OK
	case b.voters > 0 && f.judge(&b):
		mean, variance := f.average(&b, own)
		result = f.followVote(&b, ahead, mean, variance, out)
		f.learn(&b, mean, variance, ahead, &result)
		if b.able > 1 {
			keepNear(&result, mean, min(variance, f.calmVariance()))
			f.watchDrift(result.Estimate, out)
		}
		f.noteAgreement(mean)
	default:
		out.Status = f.statusOfUnused()
	}
	f.meetNewMembers(result.Estimate)
	return result
}

// statusOfUnused returns the status of an observation in which no member counts.
func (f *filter) statusOfUnused() record.Status {
	status := record.Missing // A member with a known fault gives no usable value, and is no news.
	for i := range f.members {
		switch m := &f.members[i]; {
		case !m.isPresent || m.state().IsSetAside():
		case m.isKnown():
			return record.Outlier
		default:
			status = record.OK // It is only being met.
		}
	}
	return status
}

func (f *filter) hasUnopposedReading() bool {
	for i := range f.members {
		if m := &f.members[i]; m.isPresent && !m.isBarred {
			return true
		}
	}
	return false
}

// roughLevel stands in while no member can vote, as at the start. It is the median of their last readings.
func (f *filter) roughLevel(out *group.Step) float64 {
	values := out.Scratch(len(f.members))[:0]
	for i := range f.members {
		m := &f.members[i]
		switch {
		case m.isKnown() && m.isPresent && !m.isBarred:
			values = append(values, m.corrected())
		case m.isSeen() && !m.isKnown() && !m.isSilent():
			values = append(values, m.value)
		}
	}
	return median(values)
}

// weight returns the inverse of the variance that a member counts with.
func (b *ballot) weight(m *member) float64 {
	const least = 1e-200 // Members that agree exactly have no noise.
	return 1 / max(m.presentVariance(), b.floor, least)
}

func (m *member) counts() bool { return m.isPresent && m.canVote() && m.misses == 0 }

func (f *filter) average(b *ballot, own []float64) (mean, variance float64) {
	var weights float64
	for i := range f.members {
		m := &f.members[i]
		if !m.counts() {
			continue
		}
		weight := b.weight(m)
		if own[i] > 0 {
			weight = min(weight, 1/own[i])
		}
		weights += weight
		mean += (m.corrected() - mean) * (weight / weights)
	}
	return mean, 1 / weights
}

// followVote believes a jump at once, if the members have checked each other.
func (f *filter) followVote(b *ballot, ahead *auto.Result, mean, variance float64, out *group.Step) auto.Result {
	const widestShare = 1000
	// The level learns the size of the noise itself. If it took that from the members, who learn
	// theirs from it, a lag would pass for noise, and more noise would make for more lag.
	share := 1.0
	if b.usual > 0 {
		share = max(1.0/widestShare, min(variance/b.usual, widestShare))
	}
	surprise := mean - ahead.Estimate
	isJump := surprise*surprise > gateWidth*gateWidth*(ahead.Variance+variance+b.spread)
	if b.able == 1 {
		return f.follow(&unchecked, mean, share, out)
	}
	if !isJump {
		return f.follow(&checked, mean, share, out)
	}
	f.follow(&unchecked, mean, share, out) // This lets time pass, and its gate keeps the jump out of what is learned.
	f.outvoteThoseLeftBehind(b)
	f.age = 0
	f.agreement.age = 0
	out.Status = record.Reset
	return f.level.Restart(&checked, mean, variance)
}

// calmVariance returns that of the average by the members' usual noise, or +Inf if only one counts.
// Members that bear each other out are believed, even while a burst of noise is still held against them.
func (f *filter) calmVariance() float64 {
	var sum, count float64
	for i := range f.members {
		if m := &f.members[i]; m.counts() {
			sum += m.variance()
			count++
		}
	}
	if count < 2 {
		return math.Inf(1)
	}
	return sum / (count * count)
}

// keepNear bounds the smoothing. What the members all show is real, even where it looks like noise over time.
func keepNear(result *auto.Result, mean, variance float64) {
	const reach = 2.5 // standard deviations of their average
	limit := reach * math.Sqrt(variance)
	if apart := result.Estimate - mean; math.Abs(apart) > limit {
		result.Estimate = mean + math.Copysign(limit, apart)
		result.Variance = limit * limit
		result.Gain = 1 - (1-result.Gain)*limit/math.Abs(apart)
	}
}

// startAt begins the level afresh, so that nothing is learned from readings that nobody has checked.
func (f *filter) startAt(value float64) auto.Result {
	f.level.Start(value, math.NaN())
	f.hasLevel = true
	f.age = 0
	return auto.Result{Estimate: value, Variance: math.NaN(), Gain: 1}
}

var statuses = [...]record.Status{auto.Applied: record.OK, auto.Outlier: record.Outlier, auto.Reset: record.Reset}

func (f *filter) follow(s *auto.Settings, value, share float64, out *group.Step) (result auto.Result) {
	switch {
	case f.hasLevel:
		result = f.level.StepWeighted(s, f.age, value, share)
	case f.level.Applied() > 0:
		result = f.level.Restart(s, value, math.NaN())
		result.Verdict = auto.Applied
	default:
		result = f.startAt(value)
	}
	f.hasLevel = true
	if result.Verdict != auto.Outlier {
		f.age = 0
	}
	out.Status = statuses[result.Verdict]
	return result
}

// pin returns what is added to the level. Members that are set aside count too, so that none makes a step by leaving.
func (f *filter) pin(out *group.Step) float64 {
	if f.Trusted >= 0 && f.members[f.Trusted].compared > 0 {
		return f.members[f.Trusted].offset
	}
	offsets := out.Scratch(len(f.members))[:0]
	for i := range f.members {
		if m := &f.members[i]; m.isKnown() {
			offsets = append(offsets, m.offset)
		}
	}
	if len(offsets) == 0 {
		return 0
	}
	return median(offsets)
}

// pinVariance returns that of the pin. The median rests on the few offsets that are next to it, so its error
// hardly falls as members are added. In a large group it is greater than that of the level.
func (f *filter) pinVariance(pin float64, out *group.Step) float64 {
	variances := out.Scratch(len(f.members))[:0]
	neighbours := 0.0
	for i := range f.members {
		m := &f.members[i]
		if !m.isKnown() {
			continue
		}
		variance := m.offsetVariance()
		variances = append(variances, variance)
		if apart := m.offset - pin; apart*apart <= variance {
			neighbours++
		}
	}
	if f.Trusted >= 0 || len(variances) < 3 {
		return 0 // The trusted member sets the scale, and the median of two offsets is their mean.
	}
	return median(variances) / max(neighbours, 1)
}

func (f *filter) AppendMembers(list []group.Member, scratch *group.Step) []group.Member {
	pin := f.pin(scratch)
	for i := range f.members {
		m := &f.members[i]
		member := group.Member{State: m.state(), Offset: math.NaN(), Noise: math.NaN(), IsDrifting: m.drift.isDrifting}
		if m.isKnown() {
			member.Offset = m.offset - pin
			member.Noise = math.Sqrt(m.variance())
		}
		list = append(list, member)
	}
	return list
}

func (f *filter) Forget(i int) { f.members[i] = member{value: math.NaN()} }

package fuse

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
)

// rig is members that measure a slow wave. Member i reads offsets[i] too high, and reports every periods[i] ticks.
type rig struct {
	offsets, noises []float64
	periods         []int
	trusted         int
	layout          uint8                                     // If not 0, it is stored in this at every tick.
	step            float64                                   // that the truth takes at tick 1500
	fault           func(tick, member int, v float64) float64 // may be nil
}

const ticks = 3000

func threeGauges() *rig {
	return &rig{offsets: []float64{-2, 0, 3}, noises: []float64{0.2, 0.2, 0.2}, periods: []int{1, 1, 1}, trusted: -1}
}

type outcome struct {
	errors, variances []float64
	members           [][]group.Member
}

func (r *rig) run(seed uint64) (o outcome) {
	rng := rand.New(rand.NewPCG(seed, 3))
	model := &Model{Members: make([]string, len(r.offsets)), Trusted: r.trusted}
	f := model.New("")
	var out group.Step
	dt := 0.0
	for tick := range ticks {
		truth := 50 + 10*math.Sin(float64(tick)/200) + r.step*float64(tick/1500)
		z := group.Observation{}
		isAny := false
		for i, period := range r.periods {
			v := truth + r.offsets[i] + r.noises[i]*rng.NormFloat64()
			if r.fault != nil {
				v = r.fault(tick, i, v)
			}
			if (tick+i)%period != 0 {
				v = math.NaN()
			}
			isAny = isAny || !math.IsNaN(v)
			z.Values = append(z.Values, v)
			z.Variances = append(z.Variances, math.NaN())
		}
		dt++
		if isAny || tick == 0 {
			out.Clear(1)
			f.Step(dt, &z, &out)
			dt = 0
		}
		if tick%97 == 0 || r.layout != 0 {
			stored := binio.Codec{Version: r.layout}
			f.Transfer(&stored)
			f = model.New("")
			f.Transfer(&binio.Codec{Buf: stored.Buf, Reading: true, Version: r.layout})
		}
		o.errors = append(o.errors, out.Outputs[0].Estimate-truth)
		o.variances = append(o.variances, out.Outputs[0].Variance)
		o.members = append(o.members, f.(group.Judge).AppendMembers(nil, new(group.Step)))
	}
	return o
}

func (o *outcome) rmse(from, to int) float64 {
	var squares float64
	for _, e := range o.errors[from:to] {
		squares += e * e
	}
	return math.Sqrt(squares / float64(to-from))
}

func (o *outcome) worst(from, to int) (worst float64) {
	for _, e := range o.errors[from:to] {
		worst = max(worst, math.Abs(e))
	}
	return worst
}

func mean(numbers []float64) (sum float64) {
	for _, v := range numbers {
		sum += v / float64(len(numbers))
	}
	return sum
}

// eachPace runs a check with members that report together, in turn, and at different rates.
func eachPace(t *testing.T, check func(r *rig, seed uint64) string) {
	for _, periods := range [][]int{{1, 1, 1}, {3, 3, 3}, {1, 5, 12}} {
		for seed := range uint64(10) {
			r := threeGauges()
			r.periods = periods
			if problem := check(r, seed); problem != "" {
				t.Errorf("periods %v, seed %d: %s", periods, seed, problem)
			}
		}
	}
}

func unless(holds bool, facts ...any) string {
	if holds {
		return ""
	}
	return fmt.Sprintf("%.3v", facts)
}

func TestOffsetsAndNoiseAreLearned(t *testing.T) {
	eachPace(t, func(r *rig, seed uint64) string {
		r.noises = []float64{0.3, 0.15, 0.8}
		o := r.run(seed)
		last := o.members[ticks-1]
		for i, m := range last {
			if !(math.Abs(m.Offset-r.offsets[i]) < 0.25 && math.Abs(math.Log(m.Noise/r.noises[i])) < 0.5) {
				return unless(false, last)
			}
		}
		return unless(o.rmse(1000, ticks) < 0.15, o.rmse(1000, ticks))
	})
}

func TestAFaultyMemberIsSetAsideAndTakenBack(t *testing.T) {
	for want, fault := range map[group.MemberState]func(v float64) float64{
		group.Stuck:  func(float64) float64 { return 55.5 },
		group.Jumped: func(v float64) float64 { return v + 8 },
		group.Silent: func(float64) float64 { return math.NaN() },
	} {
		eachPace(t, func(r *rig, seed uint64) string {
			faulty := int(seed % 3)
			if seed == 0 {
				r.layout = 2
			}
			r.fault = func(tick, member int, v float64) float64 {
				if member == faulty && tick >= 1000 && tick < 2000 {
					return fault(v)
				}
				return v
			}
			o := r.run(seed)
			during, after := o.members[1900][faulty].State, o.members[2100][faulty].State
			// A quick member is believed until a slow one has had a word.
			settled := 1000 + 2*r.periods[2]*min(r.periods[2]-r.periods[0], 1)
			return unless(during == want && after == group.InUse && o.worst(settled, ticks) < 0.9 && o.rmse(1050, ticks) < 0.25,
				want, during, after, o.worst(settled, ticks), o.rmse(1050, ticks))
		})
	}
}

func TestARealStepIsFollowed(t *testing.T) {
	eachPace(t, func(r *rig, seed uint64) string {
		r.step = 30
		o := r.run(seed)
		settled := 1500 + min(r.periods[2]-1, 5)
		return unless(o.worst(settled, ticks) < 0.9, o.worst(settled, ticks))
	})
}

func TestNonsenseAtTheStartIsHarmless(t *testing.T) {
	eachPace(t, func(r *rig, seed uint64) string {
		r.fault = func(tick, member int, v float64) float64 {
			if member == int(seed%3) && tick < r.periods[member] {
				return 65535
			}
			return v
		}
		o := r.run(seed)
		return unless(o.rmse(300, ticks) < 0.25, o.rmse(300, ticks))
	})
}

func TestTheVarianceGrowsAsManyMembersGo(t *testing.T) {
	r := &rig{trusted: -1}
	for i := range 33 {
		r.offsets = append(r.offsets, float64(i-16))
		r.noises = append(r.noises, 1)
		r.periods = append(r.periods, 1)
	}
	r.fault = func(tick, member int, v float64) float64 {
		if tick >= 1000 && member < 25 || tick >= 2000 && member < 32 {
			return math.NaN()
		}
		return v
	}
	o := r.run(1)
	all, some, one := mean(o.variances[500:1000]), mean(o.variances[1500:2000]), mean(o.variances[2500:])
	if !(1.5*all < some && 1.5*some < one && o.rmse(1000, ticks) < 0.4) {
		t.Errorf("the variances are %v, %v and %v, and the error %v", all, some, one, o.rmse(1000, ticks))
	}
}

func TestTheTrustedMemberSetsTheLevelUntilItFails(t *testing.T) {
	eachPace(t, func(r *rig, seed uint64) string {
		r.offsets = []float64{0, 4, 5}
		r.trusted = 0
		r.fault = func(tick, member int, v float64) float64 {
			if member == 0 && tick >= 2000 {
				return v - 20
			}
			return v
		}
		o := r.run(seed)
		return unless(o.rmse(200, 2000) < 0.2 && o.rmse(2050, ticks) < 0.3, o.rmse(200, 2000), o.rmse(2050, ticks))
	})
}

func TestOfTwoThatDisagreeTheOneThatStayedWins(t *testing.T) {
	for faulty := range 2 {
		r := &rig{offsets: []float64{-1, 1}, noises: []float64{0.2, 0.2}, periods: []int{1, 1}, trusted: -1}
		r.fault = func(tick, member int, v float64) float64 {
			if member == faulty && tick >= 1000 {
				return v + 9
			}
			return v
		}
		if o := r.run(1); !(o.worst(100, ticks) < 0.7) {
			t.Errorf("member %d: the error reaches %v", faulty, o.worst(100, ticks))
		}
	}
}

package fuse

import (
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/group"
)

func twoGauges(periods ...int) *rig {
	return &rig{offsets: []float64{-1, 1}, noises: []float64{0.2, 0.2}, periods: periods, trusted: -1}
}

func TestOfTwoThatDisagreeTheOneNearerToTheLastAgreementWins(t *testing.T) {
	for _, periods := range [][]int{{1, 1}, {2, 2}, {1, 4}} {
		for seed := range uint64(24) {
			rng := rand.New(rand.NewPCG(seed, 4))
			failed := int(seed % 2)
			pausesAt := 1000 + rng.IntN(4)
			failsAt := pausesAt + rng.IntN(60)*int(seed/2%2)
			soundAt := failsAt + 1 + rng.IntN(40)
			wrong := math.Pow(10, 2+1.5*rng.Float64())
			r := twoGauges(periods...)
			r.fault = func(tick, member int, v float64) float64 {
				switch {
				case tick >= failsAt && member == failed:
					return wrong * (1 + 0.01*rng.NormFloat64())
				case tick >= pausesAt && tick < soundAt:
					return math.NaN()
				}
				return v
			}
			o := r.run(seed)
			if worst := o.worst(soundAt+2*periods[1], ticks); !(worst < 2) {
				t.Errorf("periods %v, seed %d: the error reaches %v", periods, seed, worst)
			}
		}
	}
}

func TestAMemberStaysAsideUntilAnotherAgreesWithIt(t *testing.T) {
	for name, fault := range map[string]func(tick int, v float64) float64{
		"it jumps":  func(_ int, v float64) float64 { return v + 100 },
		"it sticks": func(int, float64) float64 { return 150 },
		"it sticks, and then goes wild": func(tick int, v float64) float64 {
			if tick < 1250 {
				return 40.4
			}
			return v + 100
		},
	} {
		for _, periods := range [][]int{{1, 1}, {2, 2}} {
			r := twoGauges(periods...)
			r.fault = func(tick, member int, v float64) float64 {
				switch {
				case member == 0 && tick >= 1000 && tick < 2000:
					return fault(tick, v)
				case member == 1 && tick >= 1200 && tick < 1300:
					return math.NaN()
				}
				return v
			}
			o := r.run(1)
			alone, back := o.members[1290][0].State, o.members[2010][0].State
			if !alone.IsSetAside() || back != group.InUse || !(o.worst(1200, 1300) < 10 && o.worst(1305, ticks) < 1) {
				t.Errorf("%s, periods %v: it is %s and then %s, with errors of %.1f and %.1f",
					name, periods, alone, back, o.worst(1200, 1300), o.worst(1305, ticks))
			}
		}
	}
}

func TestAMemberThatWonByStandingStillThroughARealStepLosesOnceItIsStuck(t *testing.T) {
	r := twoGauges(1, 1)
	r.step = 30
	var held float64
	r.fault = func(tick, member int, v float64) float64 {
		if member == 1 {
			return v
		}
		if tick < 1500 {
			held = v
		}
		return held
	}
	if o := r.run(1); !(o.worst(1540, ticks) < 1) {
		t.Errorf("the error reaches %v", o.worst(1540, ticks))
	}
}

func TestTheBandIsHonestWithAnyNumberOfMembers(t *testing.T) {
	for _, members := range []int{3, 17, MaxMembers} {
		for _, step := range []float64{0, 0.02, 0.3} {
			var squares, variances float64
			for seed := range uint64(3) {
				s := newSet(seed, members, 2, 1)
				for row := range 900 {
					s.level += step * s.rng.NormFloat64()
					out := s.observe(0)
					if e := out.Estimate - s.level - s.medianOffset; row >= 100 {
						squares += e * e
						variances += out.Variance
					}
				}
			}
			// The band allows for a level that moves, so it may be wide for one that does not.
			if ratio := math.Sqrt(squares / variances); !(ratio < 1.1 && (ratio > 0.6 || step == 0)) {
				t.Errorf("%d members, steps of %v: the error is %.2f times the deviation", members, step, ratio)
			}
		}
	}
}

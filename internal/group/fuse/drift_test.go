package fuse

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"fleetfilter/internal/group"
)

// set is members that report together, once a minute.
type set struct {
	filter              group.Filter
	rng                 *rand.Rand
	offsets, gainErrors []float64
	medianOffset        float64
	noise, level        float64
	z                   group.Observation
	out                 group.Step
}

func newSet(seed uint64, members int, spread, noise float64) *set {
	s := &set{rng: rand.New(rand.NewPCG(seed, 5)), noise: noise, level: 20, gainErrors: make([]float64, members)}
	s.filter = (&Model{Members: make([]string, members), Trusted: -1}).New("")
	s.z = group.Observation{Values: make([]float64, members), Variances: make([]float64, members)}
	for range members {
		s.offsets = append(s.offsets, spread*s.rng.NormFloat64())
	}
	s.medianOffset = median(slices.Clone(s.offsets))
	return s
}

// observe takes a step in which the first member reads so much higher than it should.
func (s *set) observe(fault float64) group.Output {
	for i, offset := range s.offsets {
		s.z.Values[i] = s.level*(1+s.gainErrors[i]) + offset + s.noise*s.rng.NormFloat64()
	}
	s.z.Values[0] += fault
	s.out.Clear(1)
	s.filter.Step(60, &s.z, &s.out)
	return s.out.Outputs[0]
}

// naming is a change of the members that drift.
type naming struct {
	row     int
	members []int
}

// namings lets the level walk, or swing through the day, while the first member has a fault.
func (s *set) namings(rows int, swing float64, fault func(row float64) float64) (list []naming) {
	var members []group.Member
	var last []int
	for row := range rows {
		s.level += 0.03*s.rng.NormFloat64() + swing*math.Sin(2*math.Pi*float64(row)/1440)*2*math.Pi/1440
		s.observe(fault(float64(row)))
		members = s.filter.(group.Judge).AppendMembers(members[:0], &s.out)
		var now []int
		for i, m := range members {
			if m.IsDrifting {
				now = append(now, i)
			}
		}
		if !slices.Equal(now, last) {
			list = append(list, naming{row, now})
		}
		last = now
	}
	return list
}

func thermometers(seed uint64) *set {
	return newSet(seed, 3+int(seed%3), 0.5, 0.05+0.025*float64(seed%11))
}

func TestADriftingMemberIsNamedOnceAndInTime(t *testing.T) {
	for _, perRow := range []float64{0.0003, -0.0012, 0.0024, -0.008} {
		for seed := range uint64(6) {
			due := 1500 + int(2/math.Abs(perRow))
			fault := func(row float64) float64 { return perRow * max(row-1500, 0) }
			got := thermometers(2*seed).namings(due+500, 0, fault)
			if len(got) != 1 || got[0].row < 1500 || got[0].row > due || !slices.Equal(got[0].members, []int{0}) {
				t.Errorf("%v a row, seed %d: %v", perRow, seed, got)
			}
		}
	}
}

func TestADriftEndsWhenItIsUndoneAndAPairIsNamedTogether(t *testing.T) {
	thereAndBack := func(row float64) float64 { return max(3-math.Abs(row-2500)/500, 0) }
	for members, want := range map[int][]int{2: {0, 1}, 3: {0}} {
		got := newSet(1, members, 0.5, 0.2).namings(4500, 0, thereAndBack)
		if len(got) != 2 || !slices.Equal(got[0].members, want) || got[1].members != nil || got[1].row < 3500 {
			t.Errorf("%d members: %v", members, got)
		}
	}
}

func TestNoneOfASoundSetDrifts(t *testing.T) {
	for seed := range uint64(12) {
		s := thermometers(seed)
		for i := range s.gainErrors {
			s.gainErrors[i] = 0.015 * s.rng.NormFloat64()
		}
		var wander float64
		got := s.namings(6000, 8*float64(seed%2), func(row float64) float64 {
			wander = 0.98*wander + 0.03*s.rng.NormFloat64()
			if row >= 3000 && row < 3300 {
				return 20 // A jump is another fault.
			}
			return wander
		})
		if got != nil {
			t.Errorf("seed %d: %v", seed, got)
		}
	}
}

func TestAStepAllocatesNothing(t *testing.T) {
	s := thermometers(1)
	s.namings(500, 0, func(float64) float64 { return 0 })
	if allocations := testing.AllocsPerRun(100, func() { s.observe(9) }); allocations > 0 {
		t.Errorf("a step allocates %v times", allocations)
	}
}

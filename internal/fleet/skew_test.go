package fleet

import (
	"fmt"
	"testing"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// trio is the members a, b and c of a fusion, as fields of one sensor or as three sensors.
type trio struct {
	*link
	isAcross bool
}

func eachTrio(t *testing.T, check func(newTrio func() trio)) {
	check(func() trio {
		return trio{linkWith(t, "groups: [{match: s, name: f, model: fuse, of: [a, b, c]}]"), false}
	})
	check(func() trio { return trio{linkWith(t, "groups: [{name: f, model: fuse, of: [a, b, c]}]"), true} })
}

// report sends a member's reading, and returns the group's result. Times are seconds from june.
func (g trio) report(member string, received, ts int) (result record.Result) {
	sensor, field := "s", member
	if g.isAcross {
		sensor, field = member, "value"
	}
	payload := fmt.Appendf(nil, `{"ts":%d,%q:%v}`, june+ts, field, 20+float64(ts%7)/100)
	m := decode.Message{Sensor: sensor, Payload: payload, Received: int64(june+received) * 1e9}
	g.Process(&m, func(r *record.Record) {
		if r.Kind == record.ResultKind && r.Result.Idx >= derivedPerPartition {
			result = r.Result
		}
	})
	return result
}

func TestAMemberWhoseClockIsOffMakesNoOtherLate(t *testing.T) {
	eachTrio(t, func(newTrio func() trio) {
		for _, skew := range []int{15, 40, 280, 900, 3 * 3600, -15, -40, -900, -3 * 3600} {
			for _, from := range []int{0, 30} {
				for _, pace := range []int{1, 10, 60} {
					for _, skewed := range []string{"a", "c"} {
						g := newTrio()
						for round := range 70 {
							if round == 50 {
								g.Fleet = reloaded(t, g.Fleet)
							}
							for _, member := range []string{"a", "b", "c"} {
								ts := round * pace
								if member == skewed && round >= from {
									ts += skew
								}
								status := g.report(member, round*pace, ts).Status
								// A clock that is behind looks like a backlog, until it has kept its pace.
								mayBeLate := member == skewed && skew < 0 && round < from+10
								if status == record.Late && !mayBeLate {
									t.Fatalf("%s %+d s from round %d, pace %d, across %v: %s is late in round %d",
										skewed, skew, from, pace, g.isAcross, member, round)
								}
							}
						}
					}
				}
			}
		}
	})
}

func TestABacklogIsLateWhateverTheClocks(t *testing.T) {
	eachTrio(t, func(newTrio func() trio) {
		for _, skews := range [][2]int{{0, 0}, {15, 0}, {3600, 0}, {0, -3600}} {
			g := newTrio()
			for now := 0; now <= 1000; now += 5 {
				g.report("a", now, now+skews[0])
				if now < 200 {
					g.report("b", now, now+skews[1])
				}
			}
			for taken := 200; taken < 900; taken += 5 {
				now := 1000 + taken/100
				g.report("a", now, now+skews[0])
				if status := g.report("b", now, taken+skews[1]).Status; status != record.Late {
					t.Fatalf("clocks off by %v, across %v: the reading of %d is %v", skews, g.isAcross, taken, status)
				}
			}
		}
	})
}

func TestAGroupsTimeComesBackWhenTheClockThatWasAheadFallsSilent(t *testing.T) {
	eachTrio(t, func(newTrio func() trio) {
		g := newTrio()
		var last record.Result
		for now := 0; now <= 600; now += 10 {
			if now < 200 {
				g.report("a", now, now+3600)
			}
			last = g.report("b", now, now)
		}
		if last.Status != record.OK || last.TS != (june+600)*1e9 {
			t.Errorf("across %v: %+v", g.isAcross, last)
		}
	})
}

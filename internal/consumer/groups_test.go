package consumer_test

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/rules"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

const (
	groupPartition = 2 // in a pipeline with one partition
	groupRules     = WalkRules + "groups: [{name: mean, model: fuse, of: [a, b]}]\n"
)

func setRules(t testing.TB, o *owner, text string) {
	set, err := rules.Parse(text)
	Must(t, err)
	o.SetRules(set)
}

func startWithGroups(p *Pipeline, name string, through tap) *owner {
	o := start(p, name, never, through)
	setRules(p.T, o, groupRules)
	o.Assign([]int{0}, nil)
	return o
}

// The first may yet store its checkpoint, and then a part of a batch, which no marker would show.
func TestWhoeverTakesOverAWakingKeepsItsFloor(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 1, "readings")
	released := newEvent(t)
	defer released.happen()
	startWithGroups(p, "first", tap{request: func(m *nats.Msg) {
		if strings.HasSuffix(m.Subject, ".head.2") {
			<-released.done
		}
	}})
	awaitMarker(p, groupPartition, "first", 0)
	_, firstSeq, err := p.Marker(t.Context(), groupPartition)
	Must(t, err)
	startWithGroups(p, "second", tap{})
	equal(t, "the floor", awaitMarker(p, groupPartition, "second", 0).Floor, firstSeq)
}

func TestAClaimThatHasSeenTheGroupsAsleepSkipsNothingOnceAnotherHasWokenThem(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 1, "readings")
	first := startWithGroups(p, "first", tap{})
	awaitMarker(p, groupPartition, "first", 0)
	setRules(t, first, WalkRules)
	Eventually(t, Patience, func() error { return Unless(headOf(p, groupPartition).IsAsleep, "the groups are awake") })
	first.stop()

	held, released := newEvent(t), newEvent(t)
	defer released.happen()
	late := startWithGroups(p, "late", tap{lookup: func(lookup broker.Lookup) {
		if strings.HasSuffix(lookup.Last, ".marker.2") {
			held.happen()
			<-released.done
		}
	}})
	held.await(t, "the claim has read the checkpoint")
	quick := startWithGroups(p, "quick", tap{})
	awaitMarker(p, groupPartition, "quick", 0)
	awaitMarker(p, groupPartition, "quick", p.Send("a", "1"))
	quick.crash()
	p.Send("b", "3")
	released.happen()
	awaitMarker(p, groupPartition, "late", 0)
	last := p.Send("a", "2")
	awaitMarker(p, groupPartition, "late", last)
	awaitMarker(p, 0, "late", last)
	late.stop()

	evidence := checker.Gather(p)
	evidence.Rules = append(evidence.Rules, groupRules)
	Must(t, evidence.Check())
	equal(t, "results of the sensors and of the group", len(evidence.Output), 6)
}

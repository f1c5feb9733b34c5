package consumer_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/rules"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// holdHead makes the writes of partition 0's head wait, from the time that it is armed.
type holdHead struct {
	isArmed        atomic.Bool
	held, released event
}

func newHoldHead(t *testing.T) *holdHead { return &holdHead{held: newEvent(t), released: newEvent(t)} }

func (h *holdHead) tap() tap {
	return tap{request: func(m *nats.Msg) {
		if h.isArmed.Load() && strings.HasSuffix(m.Subject, ".head.0") {
			h.held.happen()
			<-h.released.done
		}
	}}
}

const otherRules = "rules: [{match: '>', model: random-walk, q: 5, r: 2}]"

func verifyUnderBothRules(p *Pipeline, records int) {
	p.T.Helper()
	p.Drain()
	evidence := checker.Gather(p)
	evidence.Rules = append(evidence.Rules, otherRules)
	Must(p.T, evidence.Check())
	equal(p.T, "records", len(evidence.Output), records)
}

func TestOnePartitionsChangeHangsAndTheOtherGoesOn(t *testing.T) {
	t.Parallel()
	for _, crashes := range []bool{false, true} {
		p := newPipeline(t, 2, broker.ModeReadings)
		hold := newHoldHead(t)
		first := start(p, "first", often, hold.tap())
		first.Assign([]int{0, 1}, nil)
		next := Walks(20, 1)
		p.Feed(next, 100)
		before := awaitMarker(p, 0, "first", 90)
		Eventually(t, Patience, func() error {
			return Unless(headOf(p, 0).Position.Seq == 101, "an ordinary checkpoint is still to come")
		})

		hold.isArmed.Store(true)
		set, err := rules.Parse(otherRules)
		Must(t, err)
		first.SetRules(set)
		hold.held.await(t, "the head with the new rules is written")
		p.Feed(next, 100)
		awaitMarker(p, 1, "first", 190)
		paused := awaitMarker(p, 0, "first", 90)
		equal(t, "the paused partition's settings", paused.Rules, before.Rules)
		equal(t, "it is past the change", paused.Position.Seq > 101, false)

		if crashes {
			first.conn.Close()
			hold.released.happen()
			first.stop()
			second := start(p, "second", often, tap{})
			second.SetRules(set)
			second.Assign([]int{0, 1}, nil)
		}
		hold.released.happen()
		p.Feed(next, 100)
		verifyUnderBothRules(p, 300)
		for n := range 2 {
			Eventually(t, Patience, func() error {
				return Unless(headOf(p, n).Settings.RulesDigest == set.Digest(), "partition %d has the old rules", n)
			})
		}
	}
}

func TestAPartitionsLastCheckpointHangsAndTheOtherGoesOn(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, broker.ModeReadings)
	hold := newHoldHead(t)
	first := start(p, "first", never, hold.tap())
	first.Assign([]int{0, 1}, nil)
	next := Walks(20, 1)
	p.Feed(next, 100)
	last := awaitMarker(p, 0, "first", 90)

	hold.isArmed.Store(true)
	first.Assign([]int{1}, nil)
	hold.held.await(t, "the last head is written")
	p.Feed(next, 100)
	awaitMarker(p, 1, "first", 190)
	equal(t, "the lease is in use", first.Running(0), true)
	hold.released.happen()
	Eventually(t, Patience, func() error { return Unless(!first.Running(0), "the partition has not left") })
	equal(t, "its checkpoint is behind its marker", headOf(p, 0).Position.Before(last.Position), false)
	first.stop()
	start(p, "second", often, tap{}).Assign([]int{0, 1}, nil)
	verify(p, 200)
}

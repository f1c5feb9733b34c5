package derive

import (
	"math"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/series"
)

const (
	jitter = 10 // seconds that any member may be behind
	// shortLag is the seconds that a member may be behind from its first reading on. The group's
	// time may also stand still for so long, while the others catch up with a clock that was ahead.
	shortLag = 300
)

// findLaggards finds the readings that are in order for their own series, but too old for the group, as a backlog
// after an outage is. Members' clocks and links differ, so one that is only as far behind as usual is current.
// So is one that arrives as promptly as usual, since it is then another member's clock that has gone ahead.
func (g *State) findLaggards(ts int64, readings []member, how series.Arrival) {
	const lagKept = 0.9
	lag := series.SecondsBetween(ts, g.lastTS)
	for i := range readings {
		m := &readings[i]
		if m.timing != current {
			continue
		}
		if ts > g.lastTS {
			g.clocks.ledAt = how.Received
			g.clocks.leaderInterval = m.interval
		}
		isPrompt := how.Source == series.FromDevice && g.clocks.members[i].take(ts, m, how)
		// If the clock that was ahead is no longer heard, the others are late until they set the group's time back.
		isLed := lag <= shortLag || g.clocks.isLeaderHeard(m, how)
		usual := g.lags[i]
		switch {
		case math.IsNaN(usual) && lag <= shortLag:
			g.lags[i] = lag
		case lag <= max(jitter, m.interval) || lag <= jitter+2*usual:
			g.lags[i] = max(lag, lagKept*usual)
		case !isPrompt || !isLed:
			m.timing = late
		}
	}
}

// memberClocks compares the members' clocks with the broker's, which none of them can move.
type memberClocks struct {
	members []memberClock

	// These are about the leader, whose reading last moved the group's time on.
	ledAt          int64   // the broker's time of that reading
	leaderInterval float64 // its usual seconds between readings, or 0
}

func newMemberClocks(members int) memberClocks {
	return memberClocks{members: make([]memberClock, members)}
}

func (k *memberClocks) transfer(c *binio.Codec) {
	c.Int64(&k.ledAt)
	c.Float64(&k.leaderInterval)
	for i := range k.members {
		c.Float64(&k.members[i].delay)
		k.members[i].unusual.Transfer(c)
	}
}

// isLeaderHeard allows for the pace of the member that is behind too, since a new leader has none yet.
func (k *memberClocks) isLeaderHeard(behind *member, how series.Arrival) bool {
	const pauses = 3
	return series.SecondsBetween(k.ledAt, how.Received) <= pauses*max(jitter, k.leaderInterval, behind.interval)
}

// memberClock is what is known of one member's. Its zero is a clock that is right.
type memberClock struct {
	delay   float64        // the usual seconds from a reading's time to the broker's
	unusual series.Cadence // of the messages in a row that have had another delay
}

// take reports whether a reading has arrived as promptly as usual. Another delay becomes the usual one
// once several messages have kept the pace of their times. A backlog comes faster than that.
func (k *memberClock) take(ts int64, m *member, how series.Arrival) (isPrompt bool) {
	delay := (float64(how.Received) - float64(ts)) / float64(time.Second)
	if math.Abs(delay-k.delay) <= jitter {
		k.unusual = series.NewCadence()
		return true
	}
	if k.unusual.NoteLate(ts, how, false) {
		k.delay = delay
		k.unusual = series.NewCadence()
	}
	return delay <= k.delay+max(jitter, m.interval)
}

// Package derive is the policy of groups. It sorts a message's readings into observations, and runs each
// through its group's filter. It knows nothing of a fleet, and has no clock.
package derive

import (
	"cmp"
	"math"
	"slices"
	"time"

	"fleetfilter/internal/group"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

// timing is what became of a member's reading in its own series.
type timing uint8

const (
	notGiven timing = iota
	current
	late
	repeated
)

// member is one reading or input of an observation.
type member struct {
	timing          timing
	isRepeatInRun   bool // It is late, and repeats the late reading before.
	value, variance float64
	interval        float64      // the usual seconds between its series' readings
	result          group.Result // of a reading, if the group sees results
}

// Observation is the readings that one message has for one group, at one time.
type Observation struct {
	Key
	from       int // the place of its first member
	isRedated  bool
	IsStill    bool   // The clock of one of its members stands still.
	IsRescaled bool   // One of its members has another conversion than before.
	Unit       string // of the last of its readings that has one
}

// Key tells the observations of one message apart.
type Key struct {
	Group  *rules.Group
	Sensor string // of the results
	TS     int64
}

// Observations is those of one message. It keeps its memory from message to message.
type Observations struct {
	byGroup [][]Observation // by the group's index, in the order in which their times first came
	due     []int           // the indexes of the groups that have any, in rising order
	members []member
	places  map[Key]int // in byGroup, of all but each group's last
	feeds   []rules.Feed
}

// Source is what a result does not say of its reading.
type Source struct {
	Variance    float64 // the reading's own, or NaN
	Clock       record.Clock
	IsStill     bool
	IsRescaled  bool
	StatusInRun record.Status
	Interval    time.Duration // as the series' rule gives it, or 0
}

// Note gives a result to the groups that read its series.
func (o *Observations) Note(set *rules.Set, s *series.Series, r *record.Result, from Source) {
	o.feeds = set.AppendFeeds(o.feeds[:0], r.Sensor, r.Field)
	for _, feed := range o.feeds {
		m := member{timing: current, value: r.Value, variance: from.Variance}
		switch r.Status {
		case record.Late:
			m.timing = late
			m.isRepeatInRun = from.StatusInRun == record.Duplicate
		case record.Duplicate:
			m.timing = repeated
		}
		isDerived := s.Rule.Group != nil
		isReading := feed.Slot < len(feed.Group.Readings)
		if isDerived || feed.Group.SeesEstimates && isReading {
			m.value = r.Estimate
		}
		isMissing := r.Status == record.Missing || !isDerived && s.Rule.IsMissing(r.Value)
		if isMissing || !(math.Abs(m.value) <= kalman.MaxValue) {
			m.value = math.NaN()
		}
		if isReading {
			m.interval = s.Filter.Estimate().Interval
		}
		if feed.Group.SeesResults {
			m.result = resultOf(r, s.Rule, &m, from)
		}
		m.result.IsRescaled = from.IsRescaled
		z := o.find(Key{feed.Group, feed.Group.SensorFor(r.Sensor), r.TS}, feed.Slot)
		z.isRedated = z.isRedated || from.Clock.StandsIn()
		z.IsStill = z.IsStill || from.IsStill
		z.IsRescaled = z.IsRescaled || from.IsRescaled
		if isReading && r.Unit != "" {
			z.Unit = r.Unit
		}
		o.members[z.from+feed.Slot] = m
	}
}

func resultOf(r *record.Result, rule *rules.Rule, m *member, from Source) group.Result {
	result := group.Result{
		IsGiven: true, Value: m.value, Estimate: r.Estimate, Variance: r.Variance, Wrap: r.Wrap, Status: r.Status,
		Interval: cmp.Or(from.Interval.Seconds(), m.interval),
	}
	if rule.HasNoVariance {
		result.Variance = 0
	}
	if r.Status == record.Late {
		result.Status = from.StatusInRun
	}
	if math.IsNaN(m.value) {
		result.Estimate = math.NaN()
	}
	return result
}

// find returns the observation of a time. If that has this member already, another of the same time begins.
func (o *Observations) find(key Key, slot int) *Observation {
	index := key.Group.Index
	for len(o.byGroup) <= index {
		o.byGroup = append(o.byGroup, nil)
	}
	list := o.byGroup[index]
	if len(list) == 0 {
		at, _ := slices.BinarySearch(o.due, index)
		o.due = slices.Insert(o.due, at, index)
	} else {
		place, isKnown := len(list)-1, true
		if list[place].Key != key {
			place, isKnown = o.places[key]
		}
		if isKnown && o.members[list[place].from+slot].timing == notGiven {
			return &list[place]
		}
		o.remember(list)
	}
	o.byGroup[index] = append(list, Observation{Key: key, from: len(o.members)})
	for range len(key.Group.Readings) + len(key.Group.Inputs) {
		o.members = append(o.members, member{})
	}
	return &o.byGroup[index][len(list)]
}

// remember lets the last observation of a list be found once it is no longer the last.
func (o *Observations) remember(list []Observation) {
	if o.places == nil {
		o.places = map[Key]int{}
	}
	o.places[list[len(list)-1].Key] = len(list) - 1
}

// Next returns the observations of the first group that has any. They are valid until the next message.
func (o *Observations) Next() []Observation {
	if len(o.due) == 0 {
		o.members = o.members[:0]
		if len(o.places) > 0 {
			o.places = nil // Clearing a map costs as much as it has ever held.
		}
		return nil
	}
	index := o.due[0]
	o.due = slices.Delete(o.due, 0, 1)
	list := o.byGroup[index]
	o.byGroup[index] = list[:0]
	return list
}

func (o *Observations) membersOf(z *Observation) (readings, inputs []member) {
	all := o.members[z.from:][:len(z.Group.Readings)+len(z.Group.Inputs)]
	return all[:len(z.Group.Readings)], all[len(z.Group.Readings):]
}

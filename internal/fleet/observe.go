package fleet

import (
	"math"
	"slices"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// This file sorts the readings of one message into observations: one for each group and each time.

// mark is what became of a member's reading in its own series.
type mark uint8

const (
	notGiven mark = iota
	current
	late
	repeated
)

// member is one reading or input of an observation.
type member struct {
	mark            mark
	value, variance float64
	interval        float64 // the usual seconds between its series' readings
}

type observation struct {
	observationKey
	from      int // the place of its first member
	isRedated bool
}

type observationKey struct {
	group  *rules.Group
	sensor string // of the results
	ts     int64
}

// observations is those of one message. It keeps its memory from message to message.
type observations struct {
	byGroup [][]observation // by the group's index, in the order in which their times first came
	due     []int           // the indexes of the groups that have any, in rising order
	members []member
	places  map[observationKey]int // in byGroup, of all but each group's last
	feeds   []rules.Feed
}

// note gives a result to the groups that read its series. Variance is the reading's own, or NaN.
func (o *observations) note(set *rules.Set, s *row, r *record.Result, variance float64, clock record.Clock) {
	o.feeds = set.AppendFeeds(o.feeds[:0], r.Sensor, r.Field)
	for _, feed := range o.feeds {
		m := member{mark: current, value: r.Value, variance: variance}
		switch r.Status {
		case record.Late:
			m.mark = late
		case record.Duplicate:
			m.mark = repeated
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
		z := o.find(observationKey{feed.Group, feed.Group.SensorFor(r.Sensor), r.TS}, feed.Slot)
		z.isRedated = z.isRedated || clock.StandsIn()
		o.members[z.from+feed.Slot] = m
	}
}

// find returns the observation of a time. If that has this member already, another of the same time begins.
func (o *observations) find(key observationKey, slot int) *observation {
	index := key.group.Index
	for len(o.byGroup) <= index {
		o.byGroup = append(o.byGroup, nil)
	}
	list := o.byGroup[index]
	if len(list) == 0 {
		at, _ := slices.BinarySearch(o.due, index)
		o.due = slices.Insert(o.due, at, index)
	} else {
		place, isKnown := len(list)-1, true
		if list[place].observationKey != key {
			place, isKnown = o.places[key]
		}
		if isKnown && o.members[list[place].from+slot].mark == notGiven {
			return &list[place]
		}
		o.remember(list)
	}
	o.byGroup[index] = append(list, observation{observationKey: key, from: len(o.members)})
	for range len(key.group.Readings) + len(key.group.Inputs) {
		o.members = append(o.members, member{})
	}
	return &o.byGroup[index][len(list)]
}

// remember lets the last observation of a list be found once it is no longer the last.
func (o *observations) remember(list []observation) {
	if o.places == nil {
		o.places = map[observationKey]int{}
	}
	o.places[list[len(list)-1].observationKey] = len(list) - 1
}

// next returns the observations of the first group that has any. They are valid until the next message.
func (o *observations) next() []observation {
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

func (o *observations) membersOf(z *observation) (readings, inputs []member) {
	all := o.members[z.from:][:len(z.group.Readings)+len(z.group.Inputs)]
	return all[:len(z.group.Readings)], all[len(z.group.Readings):]
}

package fleet

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/group"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
	"fleetfilter/internal/watch"
)

// lister describes a fleet's series. It changes none of them.
type lister struct {
	table  *table
	rules  *rules.Set
	role   Role
	scalar *kalman.Scalar
}

func (f *Fleet) lister() lister {
	return lister{table: &f.table, rules: f.settings.Rules, role: f.Role, scalar: &f.scalar}
}

// List answers a query in one pass, keeping no more than a page. It leaves the counting of matches to a Census.
func (f *Fleet) List(q *listing.Query) listing.Page {
	page := listing.Page{Series: f.Given(), Flagged: map[string]int{}}
	switch {
	case q.Only != nil && q.ListsLeftOut:
		sensor := q.Only.Sensor
		return listing.Page{LeftOut: leftOut(f.births.BirthOf(sensor), f.settings.Rules.Input(sensor))}
	case q.Only != nil:
		page.Rows = f.lister().only(*q.Only, q.Now)
		page.Matched = len(page.Rows)
		page.Forecasts = f.forecastsOf(*q.Only)
	case q.MostActive > 0 && len(f.Firing()) > 0:
		page.Active = f.lister().active(q.MostActive)
	case q.MostActive == 0 && !q.CountsRules:
		f.lister().fill(&page, q)
	}
	return page
}

// Describe returns all that is known of one series, which is nothing if the fleet does not give it.
func (f *Fleet) Describe(name record.Name) listing.Row {
	if rows := f.lister().only(name, f.now()); len(rows) > 0 {
		return rows[0]
	}
	return listing.Row{}
}

// Census returns the names of the series.
func (f *Fleet) Census() listing.Census {
	census := listing.Census{Rules: f.settings.Rules, Sensed: make([]record.Key, 0, f.Len())}
	for _, s := range f.table.rows {
		if s.Rule.Group == nil {
			census.Sensed = append(census.Sensed, s.key())
		} else {
			census.Derived = append(census.Derived, s.key())
		}
	}
	return census
}

func (l lister) only(name record.Name, now int64) []listing.Row {
	s := l.table.lookUp(name.Sensor, name.Field)
	if s == nil || !l.role.gives(s.Rule.Group) {
		return nil
	}
	described := l.describe(s, listing.Place{Name: name}, now)
	described.Group = l.describeGroup(s)
	described.Feeds = l.groupsReading(name)
	for _, a := range s.watched.Profile.Alerts {
		described.Limits = append(described.Limits, listing.Limit{
			Name: a.Name, Above: record.Number(a.Above), Below: record.Number(a.Below),
			IsFiring: s.watched.IsFiring(a.Name),
		})
	}
	return []listing.Row{described}
}

// active returns at most so many of the events that are firing, alerts first.
func (l lister) active(most int) []listing.Active {
	var alerts, builtIns []listing.Active
	for _, s := range l.table.rows {
		if len(alerts) < most {
			for event := range s.watched.FiringAlerts {
				alerts = append(alerts, s.describeActive(event))
			}
		}
		if len(builtIns) < most {
			for event := range s.watched.FiringBuiltIns {
				builtIns = append(builtIns, s.describeActive(event))
			}
		}
	}
	all := append(alerts, builtIns...)
	return all[:min(len(all), most)]
}

func (s *row) describeActive(event watch.Active) listing.Active {
	return listing.Active{Name: s.key().Name(), Kind: event.Kind, Detail: event.Detail, Labels: event.Labels}
}

func (l lister) fill(page *listing.Page, q *listing.Query) {
	search := strings.ToLower(q.Search)
	wanted := watch.FlagNamed(q.Flag)
	best := make([]listing.Place, 0, q.Limit+1)
	seriesByFlags := map[watch.Flags]int{}
	for _, s := range l.table.rows {
		if !l.role.gives(s.Rule.Group) {
			continue
		}
		flags := s.watched.Flags(q.Now)
		if flags != 0 {
			seriesByFlags[flags]++
		}
		if flags&wanted != wanted {
			continue
		}
		name := s.key().Name()
		if q.Sensors != nil && !q.Sensors[name.Sensor] {
			continue
		}
		if search != "" && !strings.Contains(strings.ToLower(name.String()), search) {
			continue
		}
		page.Matched++
		at := listing.Place{Name: name, Rank: l.rank(s, q.Sort, flags)}
		if q.IsOnEarlierPage(at) {
			page.Earlier++
		} else {
			best = q.Offer(best, at)
		}
	}
	for flags, count := range seriesByFlags {
		for _, name := range flags.Names() {
			page.Flagged[name] += count
		}
	}
	for _, at := range best {
		page.Rows = append(page.Rows, l.describe(l.table.lookUp(at.Sensor, at.Field), at, q.Now))
	}
}

func (l lister) rank(s *row, sort string, flags watch.Flags) (rank float64) {
	switch sort {
	case "attention":
		rank = -float64(flags)
	case "value":
		rank = s.LastValue
	case "estimate":
		rank = l.scalar.Current(s.Filter).Estimate
	case "error":
		rank = l.scalar.Current(s.Filter).Variance
	case "age":
		rank = -float64(s.watched.SeenAt)
	}
	if !record.IsFinite(rank) {
		return -math.MaxFloat64
	}
	return rank
}

func (l lister) describe(s *row, at listing.Place, now int64) listing.Row {
	step := l.scalar.Current(s.Filter)
	described := listing.Row{
		Place:      at,
		Model:      s.Rule.Model.Spec().Family,
		Value:      record.Number(s.LastValue),
		Estimate:   record.Number(step.Estimate),
		Variance:   record.Number(step.Variance),
		Unit:       s.Rule.UnitAt(s.LastTS),
		TS:         record.Number(float64(s.LastTS) / 1e9),
		Age:        float64(now-s.watched.SeenAt) / 1e9,
		Interval:   s.Filter.Estimate().Interval,
		Flags:      s.watched.Flags(now).Names(),
		Recent:     s.watched.Recent(),
		IsReplayed: s.watched.IsReplayed(),
	}
	if s.LastTS == series.Never {
		described.TS = record.Number(math.NaN())
		described.Value = record.Number(math.NaN())
	}
	if found, isAuto := kalman.Learned(s.Filter); isAuto {
		described.Learned = &listing.Learned{
			Kind: found.Kind.String(), Noise: record.Number(found.Noise), Interval: found.Interval,
			FaultCodes: found.Codes,
		}
	}
	if s.rare != nil && s.rare.devices.Rule() != "" {
		described.Advice = fmt.Sprintf("inputs: [{match: %q, %s}]", at.Sensor, s.rare.devices.Rule())
	}
	return described
}

// describeGroup returns nil unless the series is derived.
func (l lister) describeGroup(s *row) *listing.Group {
	g := s.Rule.Group
	if g == nil {
		return nil
	}
	sensor, _ := s.key().Names()
	about := &listing.Group{Name: g.Name}
	for i := range g.Series {
		about.Fields = append(about.Fields, g.Series[i].Field)
	}
	var judged []group.Member
	if judge := s.groupState().Judge(); judge != nil {
		judged = judge.AppendMembers(nil, new(group.Step))
	}
	for i := range g.Readings {
		m := group.Member{Offset: math.NaN(), Noise: math.NaN()}
		if judged != nil {
			m = judged[i]
		}
		name := l.memberName(g, sensor, i)
		about.Members = append(about.Members, listing.Member{
			Sensor: name.Sensor, Field: name.Field, Series: cmp.Or(name.String(), g.Readings[i][0]), State: m.State,
			Offset: record.Number(m.Offset), Noise: record.Number(m.Noise),
		})
	}
	return about
}

// memberName returns the series under which a reading comes, of those that it may have.
func (l lister) memberName(g *rules.Group, sensor string, reading int) record.Name {
	if g.IsAcross() {
		for _, key := range record.KeysNamed(g.Readings[reading][0]) {
			if l.table.lookUp(key.Names()) != nil {
				return key.Name()
			}
		}
		return record.Name{}
	}
	for _, field := range g.Readings[reading][1:] {
		if l.table.lookUp(sensor, field) != nil {
			return record.Name{Sensor: sensor, Field: field}
		}
	}
	return g.MemberName(sensor, reading)
}

// groupsReading returns the first series of each group that reads one.
func (l lister) groupsReading(name record.Name) (firsts []record.Name) {
	for _, feed := range l.rules.AppendFeeds(nil, name.Sensor, name.Field) {
		firsts = append(firsts, record.Name{Sensor: feed.Group.SensorFor(name.Sensor), Field: feed.Group.Series[0].Field})
	}
	return slices.Compact(firsts)
}

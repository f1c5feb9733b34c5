package fleet

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// Name identifies a series.
type Name struct {
	Sensor string `json:"sensor"`
	Field  string `json:"field"`
}

// Place is a row's place in a query's order.
type Place struct {
	Name
	Rank float64 `json:"rank"`
}

// Row is a series as it stands.
type Row struct {
	Place
	Model    string          `json:"model"`
	Value    record.Number   `json:"value"`
	Estimate record.Number   `json:"estimate"`
	Variance record.Number   `json:"variance"`
	TS       float64         `json:"ts"`       // the last reading's time, in Unix seconds
	Age      float64         `json:"age"`      // seconds since it arrived
	Interval float64         `json:"interval"` // the usual seconds between readings
	Flags    []string        `json:"flags"`
	Recent   []record.Number `json:"recent"`
	Learned  *Learned        `json:"learned"` // null unless the model is auto
	// Advice is, for a series that is flagged as mixed, the rule that would name all its devices alike.
	Advice     string `json:"advice,omitempty"`
	IsReplayed bool   `json:"replayed,omitempty"` // Its last reading came from a file.
	// These are given if the query asks for the series alone. Only a derived one has a group.
	Limits []Limit `json:"alerts,omitempty"`
	Group  *Group  `json:"group,omitempty"`
}

// Learned is what the model auto has found out about a series.
type Learned struct {
	Kind       string        `json:"kind"`
	Noise      record.Number `json:"noise"`    // the standard deviation of a reading
	Interval   float64       `json:"interval"` // the usual seconds between readings
	FaultCodes []float64     `json:"fault_codes"`
}

func (s *row) learned() *Learned {
	l, ok := kalman.Learned(s.Filter)
	if !ok {
		return nil
	}
	return &Learned{Kind: l.Kind.String(), Noise: record.Number(l.Noise), Interval: l.Interval, FaultCodes: l.Codes}
}

// Learned returns what auto has found out about a series, or nil if it has another model or is not there.
func (f *Fleet) Learned(name Name) *Learned {
	if s := f.lookUp(name.Sensor, name.Field); s != nil {
		return s.learned()
	}
	return nil
}

// Page answers a query.
type Page struct {
	Series  int            `json:"series"`
	Matched int            `json:"matched"`
	Flagged map[string]int `json:"flagged"` // among all series
	Rows    []Row          `json:"rows"`
	Matches Matches        `json:"matches,omitzero"`
	Active  []Active       `json:"active,omitempty"`
	LeftOut []LeftOut      `json:"left_out,omitempty"`
}

func (q *Query) compare(a, b *Place) int {
	order := cmp.Compare(a.Rank, b.Rank)
	if order == 0 {
		order = strings.Compare(a.Sensor, b.Sensor)
		if order == 0 {
			order = strings.Compare(a.Field, b.Field)
		}
	}
	if q.Descending {
		return -order
	}
	return order
}

// Merge adds the page of another fleet.
func (p *Page) Merge(other Page, q *Query) {
	p.Series += other.Series
	p.Matched += other.Matched
	p.Rows = append(p.Rows, other.Rows...)
	if p.Flagged == nil {
		p.Flagged = map[string]int{}
	}
	for name, n := range other.Flagged {
		p.Flagged[name] += n
	}
	p.Matches.add(other.Matches)
	p.LeftOut = append(p.LeftOut, other.LeftOut...)
	p.Active = append(p.Active, other.Active...)
	slices.SortStableFunc(p.Active, func(a, b Active) int { return cmp.Compare(a.rank(), b.rank()) })
	p.Active = p.Active[:min(len(p.Active), q.MostActive)]
	slices.SortFunc(p.Rows, func(a, b Row) int { return q.compare(&a.Place, &b.Place) })
	p.Rows = p.Rows[:min(len(p.Rows), q.Limit)]
}

// List answers a query in one pass, keeping no more than a page.
func (f *Fleet) List(q *Query) Page {
	page := Page{Series: f.Given(), Flagged: map[string]int{}}
	if q.Only != nil && q.ListsLeftOut {
		return Page{LeftOut: f.leftOut(q.Only.Sensor)}
	}
	if q.Only != nil {
		if s := f.lookUp(q.Only.Sensor, q.Only.Field); s != nil && f.Role.gives(s.Rule.Group) {
			page.Matched = 1
			page.Rows = []Row{s.row(Place{Name: *q.Only}, q.Now, &f.scalar)}
			page.Rows[0].Group = f.describeGroup(s)
			page.Rows[0].Limits = f.limitsOf(s)
		}
		return page
	}
	if q.MostActive > 0 {
		page.Active = f.active(q.MostActive)
		return page
	}
	if q.CountsRules {
		page.Matches = f.countMatches()
		return page
	}
	search := strings.ToLower(q.Search)
	flag := slices.Index(FlagNames[:], q.Flag)
	best := make([]Place, 0, q.Limit+1)
	for _, s := range f.all {
		if !f.Role.gives(s.Rule.Group) {
			continue
		}
		flags, gravity := s.flags(q.Now), 0
		for i, raised := range flags {
			gravity *= 2
			if raised {
				page.Flagged[FlagNames[i]]++
				gravity++
			}
		}
		if flag >= 0 && !flags[flag] {
			continue
		}
		if search != "" && !strings.Contains(strings.ToLower(record.SeriesName(s.names())), search) {
			continue
		}
		page.Matched++
		at := Place{Rank: s.rank(q.Sort, gravity, &f.scalar)}
		at.Sensor, at.Field = s.names()
		isOnEarlierPage := q.After != nil && q.compare(&at, q.After) <= 0
		isOnLaterPage := len(best) == q.Limit && q.compare(&at, &best[q.Limit-1]) > 0
		if isOnEarlierPage || isOnLaterPage {
			continue
		}
		i, _ := slices.BinarySearchFunc(best, at, func(a, b Place) int { return q.compare(&a, &b) })
		best = slices.Insert(best, i, at)
		best = best[:min(len(best), q.Limit)]
	}
	for _, at := range best {
		page.Rows = append(page.Rows, f.lookUp(at.Sensor, at.Field).row(at, q.Now, &f.scalar))
	}
	return page
}

func (s *row) rank(sort string, gravity int, scalar *kalman.Scalar) (rank float64) {
	switch sort {
	case "attention":
		rank = -float64(gravity)
	case "value":
		rank = s.LastValue
	case "estimate":
		rank = scalar.Current(s.Filter).Estimate
	case "error":
		rank = scalar.Current(s.Filter).Variance
	case "age":
		rank = -float64(s.seen)
	}
	if math.IsNaN(rank) || math.IsInf(rank, 0) {
		return -math.MaxFloat64
	}
	return rank
}

func (s *row) row(at Place, now int64, scalar *kalman.Scalar) Row {
	step := scalar.Current(s.Filter)
	row := Row{
		Place: at, Model: s.Rule.Model.Spec().Family, Flags: []string{},
		Value: record.Number(s.LastValue), Estimate: record.Number(step.Estimate),
		Variance: record.Number(step.Variance),
		TS:       float64(s.LastTS) / 1e9, Age: float64(now-s.seen) / 1e9, Interval: s.Filter.Estimate().Interval,
	}
	row.Learned = s.learned()
	row.IsReplayed = s.isReplayed
	if s.extras != nil && s.extras.devices.Rule() != "" {
		row.Advice = fmt.Sprintf("inputs: [{match: %q, %s}]", at.Sensor, s.extras.devices.Rule())
	}
	for i, raised := range s.flags(now) {
		if raised {
			row.Flags = append(row.Flags, FlagNames[i])
		}
	}
	for _, v := range slices.Backward(s.recent[:min(int(s.filled), len(s.recent))]) {
		row.Recent = append(row.Recent, record.Number(v))
	}
	return row
}

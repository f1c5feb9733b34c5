package listing

import (
	"cmp"
	"slices"

	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// Page answers a query.
type Page struct {
	Series  int            `json:"series"`
	Matched int            `json:"matched"`
	Earlier int            `json:"earlier"` // those of the matched that are on earlier pages
	Flagged map[string]int `json:"flagged"` // among all series
	Rows    []Row          `json:"rows"`
	Matches Matches        `json:"matches,omitzero"`
	Active  []Active       `json:"active,omitempty"`
	LeftOut []LeftOut      `json:"left_out,omitempty"`
	// Forecasts are those of the one series that the query asks for. Another fleet than the series' may give them.
	Forecasts []Forecast `json:"forecasts,omitempty"`
}

// Merge adds the page of another fleet.
func (p *Page) Merge(other Page, q *Query) {
	p.Series += other.Series
	p.Matched += other.Matched
	p.Earlier += other.Earlier
	p.Rows = append(p.Rows, other.Rows...)
	if p.Flagged == nil {
		p.Flagged = map[string]int{}
	}
	for name, n := range other.Flagged {
		p.Flagged[name] += n
	}
	p.Matches.add(other.Matches)
	p.LeftOut = append(p.LeftOut, other.LeftOut...)
	p.Forecasts = append(p.Forecasts, other.Forecasts...)
	p.Active = append(p.Active, other.Active...)
	// Alerts come before built-in events, which may be far more.
	slices.SortStableFunc(p.Active, func(a, b Active) int {
		return cmp.Compare(watch.KindNamed(a.Kind), watch.KindNamed(b.Kind))
	})
	p.Active = p.Active[:min(len(p.Active), q.MostActive)]
	slices.SortFunc(p.Rows, func(a, b Row) int { return q.compare(&a.Place, &b.Place) })
	p.Rows = p.Rows[:min(len(p.Rows), q.Limit)]
}

// Row is a series as it stands.
type Row struct {
	Place
	Model    string            `json:"model"`
	Value    record.Number     `json:"value"`
	Estimate record.Number     `json:"estimate"`
	Variance record.Number     `json:"variance"`
	Unit     string            `json:"unit,omitempty"`
	TS       record.Number     `json:"ts"`       // the last reading's time in Unix seconds, or null if all were late
	Age      float64           `json:"age"`      // seconds since it arrived
	Interval float64           `json:"interval"` // the usual seconds between readings
	Flags    []string          `json:"flags"`
	Recent   []record.Number   `json:"recent"`
	Learned  *Learned          `json:"learned"`          // null unless the model is auto
	Labels   map[string]string `json:"labels,omitempty"` // of its sensor
	// Advice is, for a series that is flagged as mixed, the rule that would name all its devices alike.
	Advice     string `json:"advice,omitempty"`
	IsReplayed bool   `json:"replayed,omitempty"` // Its last reading came from a file.
	// These are given if the query asks for the series alone. Only a derived one has a group.
	Limits []Limit `json:"alerts,omitempty"`
	Group  *Group  `json:"group,omitempty"`
	// Feeds has the first series of each group that reads this one.
	Feeds []record.Name `json:"feeds,omitempty"`
}

// Forecast is the latest that a group has made of a series.
type Forecast struct {
	Group    string        `json:"group"`
	TS       float64       `json:"ts"`      // when it was made, in Unix seconds
	Horizon  float64       `json:"horizon"` // in seconds
	Estimate record.Number `json:"estimate"`
	Low      record.Number `json:"low"`
	High     record.Number `json:"high"`
}

// Learned is what the model auto has found out about a series.
type Learned struct {
	Kind       string        `json:"kind"`
	Noise      record.Number `json:"noise"`    // the standard deviation of a reading
	Interval   float64       `json:"interval"` // the usual seconds between readings
	FaultCodes []float64     `json:"fault_codes"`
}

// Limit is an alert as it applies to one series.
type Limit struct {
	Name     string        `json:"name"`
	Above    record.Number `json:"above"`
	Below    record.Number `json:"below"`
	IsFiring bool          `json:"firing"`
}

// Group describes the group that gives a series.
type Group struct {
	Name    string   `json:"name"`
	Fields  []string `json:"fields"` // of all the series that it gives
	Members []Member `json:"members"`
}

// Member is one of a group's readings. Only a fusion knows more of it than its name.
type Member struct {
	// These two are empty while a member of a group across sensors has had no reading.
	Sensor string            `json:"sensor"`
	Field  string            `json:"field"`
	Series string            `json:"series"`
	State  group.MemberState `json:"state,omitempty"`
	Offset record.Number     `json:"offset"`
	Noise  record.Number     `json:"noise"`
}

// Active is an event that is firing.
type Active struct {
	record.Name
	Kind   string        `json:"kind"`
	Detail string        `json:"detail"`
	Labels record.Labels `json:"labels,omitempty"`
}

// LeftOut is a field that gives no reading.
type LeftOut struct {
	Field  string `json:"field"`
	Reason string `json:"reason"`
}

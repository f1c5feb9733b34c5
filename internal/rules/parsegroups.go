package rules

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/group/fuse"
	"fleetfilter/internal/group/pid"
	"fleetfilter/internal/group/statespace"
	"fleetfilter/internal/group/track"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// maxGroups bounds a file's groups, each of which is checked against every other.
const maxGroups = 1000

// The models of groups that other packages know by name.
const (
	Track    = "track"
	Fuse     = "fuse"
	Meter    = "meter"
	Forecast = "forecast"
)

// groupFamily is one model of groups. Its parse sets the group's model, readings and inputs.
type groupFamily struct {
	name  string
	keys  []string
	parse func(entry, *Group)
}

var groupFamilies = []groupFamily{
	{Track, []string{"lat", "lon", "accuracy", "hold"}, parseTrack},
	{Fuse, []string{"of", "trust", "unit"}, parseFuse},
	{"pid", []string{"of", "setpoint", "kp", "ki", "kd", "limits", "unit"}, parsePID},
	{
		"state-space",
		strings.Fields(`states readings inputs a b h next expect q r x0 p0 angles method particles gate`),
		parseStateSpace,
	},
	{"formula", []string{"let", "formula", "unit"}, parseFormula},
	{"rate", []string{"of", "per", "unit"}, parseRate},
	{Meter, []string{"of", "per", "unit"}, parseMeter},
	{Forecast, []string{"of", "horizon", "below", "above", "unit"}, parseForecast},
}

func (s *groups) addGroup(e entry) {
	g := parseGroup(e)
	switch {
	case e.found.err != nil:
	case len(s.Groups) == maxGroups:
		e.failAt(g.line, fmt.Sprintf("there are more than %d groups; one with a match serves any number of sensors", maxGroups))
	case g.misfit(s.Groups) != "":
		e.failAt(g.line, g.misfit(s.Groups))
	default:
		s.add(g)
	}
}

func parseGroup(e entry) *Group {
	g := &Group{Name: e.text("name"), Family: e.text("model"), line: e.node.Line}
	i := slices.IndexFunc(groupFamilies, func(f groupFamily) bool { return f.name == g.Family })
	if i < 0 {
		e.fail("model", "must be track, fuse, pid, state-space, formula, rate, meter or forecast")
		return g
	}
	family := &groupFamilies[i]
	e.expect("a group with model "+family.name, append([]string{"match", "name", "model"}, family.keys...)...)
	if e.has("match") {
		g.Match = e.pattern()
	}
	g.Unit = e.unit()
	if g.Name == "" || record.Escape(g.Name) != g.Name && g.IsAcross() {
		e.fail("name", "must name the group's results, with no spaces or wildcards")
	}
	family.parse(e, g)
	if e.found.err != nil {
		return g
	}
	g.checkMembers(e)
	g.nameSeries(e)
	var plain any
	if err := e.node.Decode(&plain); err != nil {
		e.failAt(g.line, err.Error())
	}
	g.Fingerprint = fmt.Sprintf("%#v", plain)
	return g
}

func (g *Group) nameSeries(e entry) {
	for _, field := range g.Model.Fields() {
		rule := Rule{Match: g.Match, Model: kalman.Held(g.Family, field.Wrap), Group: g, Field: field.Name}
		rule.fieldUnit = field.Unit
		rule.HasNoVariance = field.HasNoVariance
		if !g.IsAcross() {
			rule.Field = record.SeriesName(g.Name, field.Name)
		}
		if max(len(g.Name), len(rule.Field)) > record.MaxName {
			e.fail("name", fmt.Sprintf("makes a name of more than %d bytes", record.MaxName))
		}
		g.Series = append(g.Series, rule)
	}
}

func (g *Group) checkMembers(e entry) {
	seen := map[string]bool{}
	for _, name := range slices.Concat(g.Readings...) {
		if seen[name] {
			e.failAt(g.line, fmt.Sprintf("the group reads %q twice", name))
		}
		seen[name] = true
	}
	for _, name := range slices.Concat(slices.Concat(g.Readings...), slices.Concat(g.Inputs...)) {
		isWildcard := func(token string) bool { return token == "*" || token == ">" }
		if slices.ContainsFunc(strings.Split(name, "."), isWildcard) || len(name) > record.MaxName {
			e.failAt(g.line, fmt.Sprintf("the group reads %.60q, but a member needs a name of up to %d bytes, and no pattern",
				name, record.MaxName))
		}
	}
}

// eachAlone makes a list of readings that have one name each.
func eachAlone(names []string) [][]string { return slices.Collect(slices.Chunk(names, 1)) }

func parseTrack(e entry, g *Group) {
	named := func(key string, usual ...string) []string {
		switch {
		case e.has(key):
			return []string{e.text(key)}
		case !g.IsAcross():
			return usual
		case key != "accuracy":
			e.fail(key, "is missing: a track with no match needs the names of its series")
		}
		return nil
	}
	g.Readings = [][]string{
		named("lat", "lat", "latitude", "Lat", "Latitude"), named("lon", "lon", "longitude", "lng", "Lon", "Longitude", "Lng"),
	}
	g.Inputs = [][]string{named("accuracy", "accuracy")}
	g.DropsInputs = true
	g.Model = &track.Model{Hold: e.number("hold", track.DefaultHold, kalman.NotNegative)}
}

func parseFuse(e entry, g *Group) {
	model := &fuse.Model{Members: e.texts("of")}
	if len(model.Members) < 2 || len(model.Members) > fuse.MaxMembers {
		e.fail("of", fmt.Sprintf("must list 2 to %d members", fuse.MaxMembers))
	}
	model.Trusted = slices.Index(model.Members, e.text("trust"))
	if e.has("trust") && model.Trusted < 0 {
		e.fail("trust", "must be one of the members")
	}
	g.Readings = eachAlone(model.Members)
	g.Model = model
}

func parsePID(e entry, g *Group) {
	for _, key := range []string{"match", "of", "setpoint"} {
		if !e.has(key) {
			e.fail(key, "is missing: model pid needs match, of and setpoint")
		}
	}
	if !e.has("kp") && !e.has("ki") && !e.has("kd") {
		e.fail("kp", "is missing: model pid needs at least one of kp, ki and kd")
	}
	model := &pid.Model{
		Kp: e.number("kp", 0, kalman.AnyNumber), Ki: e.number("ki", 0, kalman.AnyNumber),
		Kd: e.number("kd", 0, kalman.AnyNumber), Low: math.Inf(-1), High: math.Inf(1),
	}
	if limits := e.numbers("limits"); len(limits) == 2 && limits[0] < limits[1] {
		model.Low = limits[0]
		model.High = limits[1]
	} else if e.has("limits") {
		e.fail("limits", "must be [lowest, highest]")
	}
	if _, err := strconv.ParseFloat(e.text("setpoint"), 64); err == nil || e.values["setpoint"].Tag == "!!float" {
		model.Setpoint = e.number("setpoint", 0, kalman.AnyNumber)
	} else {
		g.Inputs = [][]string{{e.text("setpoint")}}
	}
	g.Readings = [][]string{{e.text("of")}}
	g.SeesEstimates = true
	g.Model = model
}

var wholeAboveZero = kalman.Domain{
	Words: "a whole number, 1 or more", Holds: func(v float64) bool { return v >= 1 && v == math.Trunc(v) },
}

func parseStateSpace(e entry, g *Group) {
	spec := statespace.Spec{
		States: e.texts("states"), Readings: e.texts("readings"), Inputs: e.texts("inputs"), Angles: e.texts("angles"),
		A: e.matrix("a"), B: e.matrix("b"), H: e.matrix("h"), Q: e.matrix("q"), R: e.matrix("r"), P0: e.matrix("p0"),
		Next: e.texts("next"), Expect: e.texts("expect"), X0: e.texts("x0"), Method: e.text("method"),
		Particles: int(min(e.number("particles", 0, wholeAboveZero), math.MaxInt32)),
		Gate:      e.number("gate", 0, kalman.NotNegative),
	}
	if e.found.err != nil {
		return
	}
	model, mistake := statespace.New(spec)
	if mistake != nil {
		e.fail(mistake.Key, mistake.Problem)
		return
	}
	g.Readings = eachAlone(spec.Readings)
	g.Inputs = eachAlone(spec.Inputs)
	g.Model = model
}

// matrix reads a list of rows, a flat list, or a single entry.
func (e entry) matrix(key string) statespace.Entries {
	n, ok := e.values[key]
	if !ok {
		return statespace.Entries{}
	}
	if len(n.Content) == 0 || resolved(n.Content[0]).Kind != yaml.SequenceNode {
		return statespace.Entries{Rows: [][]string{e.texts(key)}, IsFlat: true}
	}
	if len(n.Content) > statespace.MaxNames {
		e.fail(key, fmt.Sprintf("has more than %d rows", statespace.MaxNames))
		return statespace.Entries{}
	}
	var entries statespace.Entries
	for _, row := range n.Content {
		entries.Rows = append(entries.Rows, e.items(key, resolved(row)))
	}
	return entries
}

package rules

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/group/expr"
	"fleetfilter/internal/group/forecast"
	"fleetfilter/internal/group/formula"
	"fleetfilter/internal/group/meter"
	"fleetfilter/internal/group/rate"
	"fleetfilter/internal/kalman"
)

// This file reads the groups that work a quantity out from their members' results.

func parseFormula(e entry, g *Group) {
	e.needVersion(3, "model")
	if !e.has("formula") {
		e.fail("formula", "is missing: model formula needs one, such as supply - return")
	}
	text := e.text("formula")
	variables, members := parseLet(e)
	if !e.has("let") {
		variables = expr.Names(text)
		members = variables
	}
	program := expr.New(variables, len(variables))
	if err := program.Add(text); err != nil {
		e.fail("formula", "is wrong: "+err.Error())
	}
	if len(variables) == 0 {
		e.fail("formula", "uses no series")
	}
	for i, name := range variables {
		if !program.Uses(i) {
			e.fail("formula", fmt.Sprintf("does not use %s, which let names", name))
		}
	}
	g.Readings = eachAlone(members)
	g.SeesResults = true
	g.Model = &formula.Model{Members: members, Program: program}
}

// parseLet returns the names that a formula may use, in their order, and the series that each stands for.
func parseLet(e entry) (variables, members []string) {
	node, isGiven := e.values["let"]
	if !isGiven {
		return nil, nil
	}
	if node.Kind != yaml.MappingNode {
		e.fail("let", "must be names with their series, such as {t: temperature, h: humidity}")
		return nil, nil
	}
	given := newEntry(&node, e.found)
	variables = slices.Sorted(maps.Keys(given.values))
	for _, name := range variables {
		if !expr.IsName(name) {
			given.fail(name, "is no name for a formula, which has letters, digits and _, and starts with a letter")
		}
		members = append(members, given.text(name))
	}
	return variables, members
}

// parseMember reads the one series that a group is of.
func parseMember(e entry, g *Group) string {
	e.needVersion(3, "model")
	if !e.has("of") {
		e.fail("of", "is missing: model "+g.Family+" needs the field that it is of, or with no match the series")
	}
	g.Readings = [][]string{{e.text("of")}}
	g.SeesResults = true
	return e.text("of")
}

func parsePer(e entry) time.Duration {
	if !e.has("per") {
		return time.Hour
	}
	per := e.duration("per")
	if per == 0 {
		e.fail("per", "must be longer than 0")
	}
	return per
}

func parseRate(e entry, g *Group) { g.Model = &rate.Model{Member: parseMember(e, g), Per: parsePer(e)} }

func parseMeter(e entry, g *Group) {
	g.Model = &meter.Model{Member: parseMember(e, g), Per: parsePer(e)}
}

func parseForecast(e entry, g *Group) {
	model := &forecast.Model{
		Member: parseMember(e, g), Horizon: e.duration("horizon"),
		Below: e.number("below", math.Inf(-1), kalman.AnyNumber), Above: e.number("above", math.Inf(1), kalman.AnyNumber),
	}
	if model.Horizon == 0 {
		e.fail("horizon", "must say how far ahead to look, such as 6h")
	}
	if model.Below >= model.Above {
		e.fail("below", "must be less than above")
	}
	g.Model = model
}

// Horizon returns how far ahead the group looks, which is 0 unless it is a forecast.
func (g *Group) Horizon() time.Duration {
	if model, isForecast := g.Model.(*forecast.Model); isForecast {
		return model.Horizon
	}
	return 0
}

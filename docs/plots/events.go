package main

import (
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// swellChart draws, below the readings, when an alert fires and when a plain threshold would.
func swellChart() []plot.Chart {
	const readings, limit = 4000, 20
	set, err := rules.Parse(fmt.Sprintf("alerts: [{name: high, match: s, above: %d}]", limit))
	if err != nil {
		log.Fatal(err)
	}
	series := fleet.New(fleet.Settings{Rules: set, HasEvents: true})
	rng := rand.New(rand.NewPCG(1, 1))
	var results, limits []record.Result
	raw, alert := onOff{level: 9}, onOff{level: 11}
	for i := range int64(readings) {
		value := limit - 4*math.Cos(2*math.Pi*float64(i)/readings) + rng.NormFloat64()
		series.ProcessRow([]record.Reading{reading("", i, value)}, func(r *record.Record) {
			if r.Kind == record.ResultKind {
				results = append(results, r.Result)
			}
		})
		limits = append(limits, record.Result{TS: i * 1e9, Estimate: limit})
		raw.add(i, value > limit)
		alert.add(i, series.Firing()["high"] > 0)
	}
	return []plot.Chart{{
		Title: "A swell from 16 to 24 and back, with a limit of 20", Results: results,
		Others: []plot.Line{
			{Label: fmt.Sprintf("the alert: %d changes", alert.changes), Results: alert.line},
			{Label: fmt.Sprintf("reading > 20: %d changes", raw.changes), Results: raw.line},
			{Label: "limit", Results: limits},
		},
	}}
}

// onOff is a line that lies at a level while something is off, and one higher while it is on.
type onOff struct {
	level   float64
	line    []record.Result
	isOn    bool
	changes int
}

func (o *onOff) add(second int64, isOn bool) {
	point := record.Result{TS: second * 1e9, Estimate: o.level}
	if isOn {
		point.Estimate++
	}
	if isOn != o.isOn {
		o.changes++
	}
	o.isOn = isOn
	o.line = append(o.line, point)
}

package main

import (
	"log"
	"math/rand/v2"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/simulate"
)

// groupChart filters a row for each second, and draws one of the derived series.
func groupChart(title, groups, series string, seconds int64, row func(int64, *rand.Rand) []record.Reading) []plot.Chart {
	set, err := rules.Parse(groups)
	if err != nil {
		log.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	file := hindsight.NewFile(fleet.Settings{Rules: set})
	for second := range seconds {
		readings := row(second, rng)
		file.Fleet.ProcessRow(readings, func(r *record.Record) {
			if place := int(r.Result.Idx); place < len(readings) {
				file.Add(&readings[place], &r.Result)
			} else {
				file.Add(nil, &r.Result)
			}
		})
	}
	chart, _ := plot.ChartOf(file.Named(series), file)
	chart.Title = title
	return []plot.Chart{chart}
}

func reading(field string, second int64, value float64) record.Reading {
	return record.Reading{Sensor: "s", Field: field, TS: second * 1e9, Value: value}
}

func truckChart() []plot.Chart {
	const groups = "groups: [{match: s, name: gps, model: track}]"
	const title = "One lap of a truck"
	return groupChart(title, groups, "s.gps.lat", 400, func(second int64, rng *rand.Rand) []record.Reading {
		lat, lon := simulate.Truck(second+335, rng)
		return []record.Reading{reading("lat", second, lat), reading("lon", second, lon)}
	})
}

func tankChart() []plot.Chart {
	const groups = "groups: [{match: s, name: level, model: fuse, of: [radar, float, ultrasound]}]"
	const title = "Three gauges, of which one sticks"
	return groupChart(title, groups, "s.level", 700, func(second int64, rng *rand.Rand) (row []record.Reading) {
		for i, level := range simulate.Gauges(second, second-500, rng) {
			row = append(row, reading(simulate.GaugeNames[i], second, level))
		}
		return row
	})
}

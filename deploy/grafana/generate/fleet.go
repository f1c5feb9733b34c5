package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const clickHousePlugin = "grafana-clickhouse-datasource"

// Devices choose their own names, and Grafana does not escape a backslash for ClickHouse. So a variable holds a name
// as an x and then hexadecimal digits. Its query gives that value first, and then the text to show.
const (
	isPipeline = "pipeline = unhex(substring(${pipeline:sqlstring}, 2))"
	isSensor   = isPipeline + " AND sensor = unhex(substring(${sensor:sqlstring}, 2))"
	isSeries   = isSensor + " AND field = unhex(substring(${field:sqlstring}, 2))"
)

func names(column, condition string) *dashboard.QueryVariableBuilder {
	return choice(clickHousePlugin, column, "SELECT DISTINCT 'x' || hex("+column+") AS id, "+
		"if("+column+" = '', 'value', "+column+") AS name FROM latest WHERE "+condition+" ORDER BY name LIMIT 10000")
}

const (
	bandQuery = `SELECT toStartOfInterval(ts, toIntervalSecond($__interval_s)) AS time,
  avgIf(value, status != 'outlier') AS reading, maxIf(value, status = 'outlier') AS outlier,
  argMax(estimate, ts) AS filtered,
  min(estimate - 1.96 * sqrt(variance)) AS low, max(estimate + 1.96 * sqrt(variance)) AS high
FROM readings
WHERE ` + isSeries + ` AND $__timeFilter(ts) AND status IN ('ok', 'reset', 'outlier')
GROUP BY time ORDER BY time`

	marksQuery = `SELECT ts AS time, kind || ' ' || toString(state) AS title, detail AS text
FROM events WHERE ` + isSeries + ` AND $__timeFilter(ts) ORDER BY ts DESC LIMIT 1000`

	firingQuery = `SELECT ts AS since, kind, sensor, field, detail
FROM events_active WHERE ` + isPipeline + ` ORDER BY since DESC LIMIT 1000`

	changesQuery = `SELECT ts AS time, kind, toString(state) AS change, sensor, field, detail
FROM events WHERE ` + isPipeline + ` AND $__timeFilter(received) ORDER BY received DESC LIMIT 1000`

	fleetQuery = `SELECT sensor, field, value, estimate, error, silent_seconds, outliers_24h, readings_24h
FROM fleet_health WHERE ` + isPipeline + ` ORDER BY silent_seconds DESC LIMIT 1000`
)

// The plugin's numbers for the form of a result.
const (
	asTimeSeries = 0
	asTable      = 1
)

// query is one of the ClickHouse plugin's, for which the SDK has no builder.
type query struct {
	sql    string
	format int
}

func (q query) Build() (variants.Dataquery, error) {
	return variants.UnknownDataquery{"refId": "A", "editorType": "sql", "rawSql": q.sql, "format": q.format}, nil
}

func fleet() *dashboard.DashboardBuilder {
	marks := dashboard.NewAnnotationQueryBuilder().Name("Events").Enable(true).IconColor("orange").
		Datasource(source(clickHousePlugin)).Target(query{marksQuery, asTable})
	return newDashboard("fleetfilter: fleet", "fleetfilter-fleet", clickHousePlugin).
		WithVariable(names("pipeline", "true")).
		WithVariable(names("sensor", isPipeline)).
		WithVariable(names("field", isSensor)).
		Annotation(marks).
		WithPanel(band()).
		WithPanel(list("Firing now", 12, firingQuery)).
		WithPanel(list("Latest events", 12, changesQuery)).
		WithPanel(list("The fleet, longest silent first", 24, fleetQuery))
}

func band() *timeseries.PanelBuilder {
	type settings = []dashboard.DynamicConfigValue
	colour := func(name string) dashboard.DynamicConfigValue {
		return dashboard.DynamicConfigValue{Id: "color", Value: map[string]string{"mode": "fixed", "fixedColor": name}}
	}
	dots := dashboard.DynamicConfigValue{Id: "custom.drawStyle", Value: "points"}
	noLine := dashboard.DynamicConfigValue{Id: "custom.lineWidth", Value: 0}
	noDots := dashboard.DynamicConfigValue{Id: "custom.showPoints", Value: "never"}
	return timeseries.NewPanelBuilder().Title("The series, with its 95% band").Span(24).Height(12).
		Datasource(source(clickHousePlugin)).WithTarget(query{bandQuery, asTimeSeries}).
		OverrideByName("reading", settings{colour("gray"), dots, {Id: "custom.pointSize", Value: 3}}).
		OverrideByName("outlier", settings{colour("red"), dots}).
		OverrideByName("filtered", settings{colour("blue"), noDots, {Id: "custom.lineWidth", Value: 2}}).
		OverrideByName("low", settings{colour("blue"), noLine, noDots}).
		OverrideByName("high", settings{
			colour("blue"), noLine, noDots,
			{Id: "custom.fillBelowTo", Value: "low"}, {Id: "custom.fillOpacity", Value: 20},
		})
}

func list(title string, width uint32, sql string) *table.PanelBuilder {
	return table.NewPanelBuilder().Title(title).Span(width).Height(9).
		Datasource(source(clickHousePlugin)).WithTarget(query{sql, asTable})
}

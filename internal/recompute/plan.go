package recompute

import (
	"context"
	"maps"
	"slices"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// read is one query of rows.
type read struct {
	sensors, fields []string
	// isJoint says that groups across sensors need them all in one order. Otherwise one sensor comes after another.
	isJoint bool
}

// mostNameBytes keeps the text of a query below the server's limit.
const mostNameBytes = 60_000

// plan finds the stored series that match, and those from which the rules derive any that does.
func (j *Job) plan(ctx context.Context) ([]read, error) {
	const list = "SELECT sensor, field FROM readings WHERE pipeline = ? GROUP BY sensor, field, pipeline"
	rows, err := j.DB.Query(withSettings(ctx), list, string(j.Pipeline))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	fieldsOf := map[string][]string{}
	isJoint := map[string]bool{}
	for rows.Next() {
		var sensor, field string
		if err := rows.Scan(&sensor, &field); err != nil {
			return nil, err
		}
		if need := j.needOf(sensor, field); need != notNeeded {
			fieldsOf[sensor] = append(fieldsOf[sensor], field)
			isJoint[sensor] = isJoint[sensor] || need == neededAcross
		}
	}
	return readsOf(fieldsOf, isJoint), rows.Err()
}

type need uint8

const (
	notNeeded need = iota
	needed
	neededAcross // by a group across sensors
)

func (j *Job) matches(sensor, field string) bool {
	return record.Match(j.Pattern, record.SeriesName(sensor, field))
}

// needOf follows a series through the groups that read it. Each reads only earlier ones, so that ends.
func (j *Job) needOf(sensor, field string) (most need) {
	if j.matches(sensor, field) {
		most = needed
		if rule := j.Rules.Derived(sensor, field); rule != nil && rule.Group.IsAcross() {
			most = neededAcross
		}
	}
	for _, feed := range j.Rules.AppendFeeds(nil, sensor, field) {
		most = max(most, j.needOfGroup(feed.Group, sensor))
	}
	return most
}

func (j *Job) needOfGroup(g *rules.Group, member string) (most need) {
	for i := range g.Series {
		most = max(most, j.needOf(g.SensorFor(member), g.Series[i].Field))
	}
	if most != notNeeded && g.IsAcross() {
		return neededAcross
	}
	return most
}

func readsOf(fieldsOf map[string][]string, isJoint map[string]bool) []read {
	reads := []read{{isJoint: true}, {}}
	fields := []map[string]bool{{}, {}}
	bytes := 0
	for _, sensor := range slices.Sorted(maps.Keys(fieldsOf)) {
		place := 0
		if !isJoint[sensor] {
			if bytes > mostNameBytes {
				reads, fields, bytes = append(reads, read{}), append(fields, map[string]bool{}), 0
			}
			place = len(reads) - 1
			bytes += len(sensor) + len(`'', `)
		}
		reads[place].sensors = append(reads[place].sensors, sensor)
		for _, field := range fieldsOf[sensor] {
			fields[place][field] = true
		}
	}
	for i := range reads {
		reads[i].fields = slices.Sorted(maps.Keys(fields[i]))
	}
	return slices.DeleteFunc(reads, func(r read) bool { return len(r.sensors) == 0 })
}

package table

import (
	"cmp"
	"regexp"
	"strings"
	"time"

	"fleetfilter/internal/decode/datetime"
)

var (
	zoneInName = regexp.MustCompile(`(?:^|[^A-Za-z])((?:UTC|GMT) ?[-+−]\d\d?(?::?\d\d)?|` +
		`[-+]\d\d:\d\d|[A-Z]{3,4}|utc|gmt)(?:$|[^A-Za-z])`)
	zoneDetail    = regexp.MustCompile(`(?i)time[ _-]?zone\W+(.*)`)
	zoneInBracket = regexp.MustCompile(`[(\[]([A-Z]{2,3}T)[)\]]`)
)

// chooseZone sets the zone of the times that name none.
func (t *Table) chooseZone() {
	t.zone = t.Timezone
	texts := t.zoneTexts()
	for _, text := range texts {
		t.zone = cmp.Or(t.zone, zoneIn(text))
	}
	t.hasOwnZone = t.zone != nil
	if t.zone == nil && t.ZoneOfSensor != nil {
		t.zone = t.ZoneOfSensor(t.sensor)
		t.isZoneByRule = t.zone != nil
	}
	if t.zone != nil {
		return
	}
	t.zone = time.UTC
	for _, text := range texts {
		if m := zoneInBracket.FindStringSubmatch(text); m != nil {
			t.report.Note("the zone %s has several meanings, so times are taken as UTC; give --timezone", m[1])
			break
		}
	}
}

// zonesByRule returns the zone that the rules give each series of a table with a sensor column, or nil.
func (t *Table) zonesByRule(index *seriesIndex) func(series int) *time.Location {
	var zones []*time.Location
	return func(series int) *time.Location {
		for len(zones) <= series {
			sensor, _, _ := strings.Cut(index.labels[len(zones)], keyBreak)
			zones = append(zones, t.ZoneOfSensor(sensor))
		}
		return zones[series]
	}
}

// zoneTexts returns what may declare a zone: the names and units of the time columns, then the lines above the table.
func (t *Table) zoneTexts() (texts []string) {
	if t.timing == nil {
		return nil
	}
	for _, i := range t.timing.Columns {
		texts = append(texts, t.header[i]+" "+t.below[i])
	}
	for i, line := range t.above {
		if m := zoneDetail.FindSubmatch(line.Text); m != nil && line.Number != t.headerLine {
			// The details may be a small table, with their values on the next line.
			next := t.above[min(i+1, len(t.above)-1)]
			texts = append(texts, string(m[1]), string(datetime.ZoneName.Find(next.Text)))
		}
	}
	return texts
}

func zoneIn(text string) *time.Location {
	if zone := datetime.FindZone(datetime.ZoneName.FindString(text)); zone != nil {
		return zone
	}
	for {
		m := zoneInName.FindStringSubmatchIndex(text)
		if m == nil {
			return nil
		}
		if zone := datetime.FixedZone(text[m[2]:m[3]]); zone != nil {
			return zone
		}
		text = text[m[3]:]
	}
}

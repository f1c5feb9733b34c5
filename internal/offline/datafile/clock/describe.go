package clock

import (
	"fmt"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/report"
)

var orderNames = map[string]string{
	datetime.DayFirst: "day first", datetime.MonthFirst: "month first", datetime.YearFirst: "year first",
}

// Describe says what was guessed about the times.
func (t *Timing) Describe(names []string, line *Timeline) string {
	var columns []string
	for _, i := range t.Columns {
		columns = append(columns, report.Quote(names[i]))
	}
	var how []string
	switch t.form {
	case unixForm:
		if line.top < int64(365*datetime.Day) {
			how = append(how, "seconds")
		} else {
			how = append(how, "Unix time")
		}
	case countForm:
		how = append(how, "in steps of "+t.unit.String())
	case serialForm:
		how = append(how, "spreadsheet days")
	case compactForm:
		how = append(how, "YYYYMMDDhhmmss")
	case clockForm:
		how = append(how, "no date, so from 1970-01-01")
	}
	if order := orderNames[line.dateOrder]; order != "" {
		how = append(how, order)
	}
	if line.local && line.hasRuleZones {
		how = append(how, "zones by the rules")
	} else if line.local {
		how = append(how, "zone "+line.zone.String())
	}
	if len(how) == 0 {
		return "time in " + strings.Join(columns, " + ")
	}
	return fmt.Sprintf("time in %s (%s)", strings.Join(columns, " + "), strings.Join(how, "; "))
}

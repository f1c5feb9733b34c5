package group

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// UnitOfMember is the Unit of a field that is the same quantity as the group's member.
func UnitOfMember(ofRule, ofMember string) string { return cmp.Or(ofRule, ofMember) }

// UnitPer returns the unit of a change over some time, such as m/h. It is empty if the unit is.
func UnitPer(unit string, per time.Duration) string {
	if unit == "" {
		return ""
	}
	if power, isEnergy := strings.CutSuffix(unit, "Wh"); isEnergy && per == time.Hour {
		return power + "W"
	}
	for _, span := range []struct {
		length time.Duration
		name   string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "min"}, {time.Second, "s"}} {
		if per == span.length {
			return unit + "/" + span.name
		}
		if per%span.length == 0 {
			return fmt.Sprintf("%s/%d%s", unit, per/span.length, span.name)
		}
	}
	return unit + "/" + per.String()
}

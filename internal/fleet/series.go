package fleet

import (
	"strings"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/series"
)

type row struct {
	key string
	series.Series
	extras *extras // nil for most series
	seen   int64   // the fleet's clock at the last reading
	vitals
	slot    uint32 // its place in Fleet.all
	profile uint32 // its number in Fleet.profiles
	changed bool   // it is in Fleet.changed
	unsaved bool   // the snapshot under way has yet to encode it
}

// extras is what only some series have to remember.
type extras struct {
	devices   decode.Devices
	lastVisit lastVisit

	alerts []alertState
	group  *groupState // The first series that a group gives holds the group's state.
}

func (s *row) more() *extras {
	if s.extras == nil {
		s.extras = &extras{}
	}
	return s.extras
}

func (s *row) names() (sensor, field string) {
	sensor, field, _ = strings.Cut(s.key, separator)
	return sensor, field
}

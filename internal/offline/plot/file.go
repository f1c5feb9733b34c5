package plot

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"fleetfilter/internal/group/track"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// ChartOf returns the chart of one of a file's series. A track's latitude gives
// its path, so its longitude has no chart.
func ChartOf(s *hindsight.Series, file *hindsight.File) (chart Chart, hasOne bool) {
	chart = Chart{Title: s.Name(), Results: s.Results}
	switch g := s.Rule.Group; {
	case g == nil:
	case g.Family == rules.Track && s.Rule == &g.Series[track.Lon]:
		return chart, false
	case g.Family == rules.Track && s.Rule == &g.Series[track.Lat]:
		chart.Title = strings.TrimSuffix(s.Name(), ".lat")
		chart.Longitudes = file.Named(record.SeriesName(s.Sensor, g.Series[track.Lon].Field)).Results
	case g.Family == rules.Fuse:
		for _, m := range file.Fleet.Describe(record.Name{Sensor: s.Sensor, Field: s.Field}).Group.Members {
			if member := file.Named(m.Series); member != nil {
				chart.Members = append(chart.Members, Line{Label: memberLabel(member, m, g.IsAcross()), Results: member.Results})
			}
		}
	}
	return chart, true
}

func memberLabel(s *hindsight.Series, m listing.Member, isAcross bool) string {
	label := s.Name()
	if !isAcross {
		label = cmp.Or(s.Field, "value")
	}
	if !math.IsNaN(float64(m.Offset)) {
		label += fmt.Sprintf(" (%+.2g)", m.Offset)
	}
	if m.State.IsSetAside() {
		label += ", " + string(m.State)
	}
	return label
}

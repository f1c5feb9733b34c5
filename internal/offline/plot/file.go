package plot

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"fleetfilter/internal/group/forecast"
	"fleetfilter/internal/group/track"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// ChartOf returns the chart of one of a file's series. A track's latitude gives
// its path, so its longitude has no chart. Nor have the sides of a forecast's band.
func ChartOf(s *hindsight.Series, file *hindsight.File) (chart Chart, hasOne bool) {
	chart = Chart{Title: s.Name(), Results: s.Results}
	switch g := s.Rule.Group; {
	case g == nil:
	case g.Family == rules.Track && s.Rule == &g.Series[track.Lon]:
		return chart, false
	case g.Family == rules.Track && s.Rule == &g.Series[track.Lat]:
		chart.Title = strings.TrimSuffix(s.Name(), ".lat")
		chart.Longitudes = file.Named(record.SeriesName(s.Sensor, g.Series[track.Lon].Field)).Results
	case g.Family == rules.Forecast && s.Rule == &g.Series[forecast.Middle]:
		return forecastChart(s, file), true
	case g.Family == rules.Forecast && (s.Rule == &g.Series[forecast.Low] || s.Rule == &g.Series[forecast.High]):
		return chart, false
	case g.Family == rules.Fuse:
		for _, m := range file.Fleet.Describe(record.Name{Sensor: s.Sensor, Field: s.Field}).Group.Members {
			if member := file.Named(m.Series); member != nil {
				chart.Members = append(chart.Members, Line{Label: memberLabel(member, m, g.IsAcross()), Results: member.Results})
			}
		}
	}
	return chart, true
}

// forecastChart draws a forecast over the series that it is of.
func forecastChart(s *hindsight.Series, file *hindsight.File) Chart {
	g := s.Rule.Group
	resultsOf := func(field int) []record.Result {
		return file.Named(record.SeriesName(s.Sensor, g.Series[field].Field)).Results
	}
	return Chart{
		Title:   s.Name(),
		Results: file.Named(g.MemberName(s.Sensor, 0).String()).Results,
		Ahead: &Forecast{
			Horizon: g.Horizon(), Middle: s.Results, Low: resultsOf(forecast.Low), High: resultsOf(forecast.High),
		},
	}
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

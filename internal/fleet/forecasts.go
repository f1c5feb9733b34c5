package fleet

import (
	"fleetfilter/internal/group/forecast"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
)

// forecastsOf returns the latest forecasts that the fleet gives of a series.
func (f *Fleet) forecastsOf(name record.Name) (all []listing.Forecast) {
	for _, feed := range f.settings.Rules.AppendFeeds(nil, name.Sensor, name.Field) {
		g := feed.Group
		if g.Horizon() == 0 || !f.Role.gives(g) {
			continue
		}
		rowOf := func(field int) *row { return f.table.lookUp(g.SensorFor(name.Sensor), g.Series[field].Field) }
		middle, low, high := rowOf(forecast.Middle), rowOf(forecast.Low), rowOf(forecast.High)
		if middle == nil || low == nil || high == nil {
			continue
		}
		estimate := func(s *row) record.Number { return record.Number(f.scalar.Current(s.Filter).Estimate) }
		all = append(all, listing.Forecast{
			Group: g.Name, TS: float64(middle.LastTS) / 1e9, Horizon: g.Horizon().Seconds(),
			Estimate: estimate(middle), Low: estimate(low), High: estimate(high),
		})
	}
	return all
}

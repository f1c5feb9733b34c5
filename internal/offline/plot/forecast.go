package plot

import (
	"image/color"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"fleetfilter/internal/record"
)

// Forecast is the results of a group that forecasts a chart's series.
type Forecast struct {
	Horizon           time.Duration
	Middle, Low, High []record.Result
}

var orange = color.NRGBA{0xE6, 0x9F, 0x00, 0xFF}

// addForecast draws each forecast at the time that it is about, so the last ones lie ahead of the readings.
func (c Chart) addForecast(p *plot.Plot) {
	if c.Ahead == nil {
		return
	}
	ahead := func(results []record.Result) plotter.XYs {
		xys := points(results, func(r *record.Result) float64 { return r.Estimate })
		for i := range xys {
			xys[i].X += c.Ahead.Horizon.Seconds()
		}
		return xys
	}
	addArea(p, "forecast's band", ahead(c.Ahead.Low), ahead(c.Ahead.High), orange)
	line := &plotter.Line{LineStyle: draw.LineStyle{Color: orange, Width: 1.2}, XYs: ahead(c.Ahead.Middle)}
	p.Add(line)
	p.Legend.Add("forecast", line)
}

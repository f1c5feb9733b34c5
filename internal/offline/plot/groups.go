package plot

import (
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"fleetfilter/internal/record"
)

func (c Chart) addMembers(p *plot.Plot) {
	const mostLabels = 12 // The legend has no room for more.
	for i, member := range c.Members {
		style := readingDot
		style.Color = others[i%len(others)]
		dots := &plotter.Scatter{GlyphStyle: style, XYs: points(member.Results, func(r *record.Result) float64 {
			if !r.Status.Applied() {
				return math.NaN() // A fault code would flatten everything else.
			}
			return r.Value
		})}
		p.Add(dots)
		if i < mostLabels {
			p.Legend.Add(member.Label, dots)
		}
	}
}

// places returns metres east and north of the first estimate, for the results that pick gives a position.
func (c Chart) places(pick func(*record.Result) float64) (xys plotter.XYs) {
	const radians, earthRadius = math.Pi / 180, 6_371_009
	lat0, lon0 := math.NaN(), math.NaN()
	for i := range c.Results {
		if math.IsNaN(lat0) {
			lat0 = c.Results[i].Estimate * radians
			lon0 = c.Longitudes[i].Estimate * radians
		}
		lat, turn := pick(&c.Results[i])*radians, pick(&c.Longitudes[i])*radians-lon0
		if math.IsNaN(lat+turn) || c.Results[i].Status == record.Late {
			continue
		}
		// This is the view from straight above, which holds at the poles and across the date line too.
		xys = append(xys, plotter.XY{
			X: earthRadius * math.Cos(lat) * math.Sin(turn),
			Y: earthRadius * (math.Cos(lat0)*math.Sin(lat) - math.Sin(lat0)*math.Cos(lat)*math.Cos(turn)),
		})
	}
	var kept plotter.XYs
	for i := 0; i < len(xys); i += 1 + len(xys)/maxPoints {
		kept = append(kept, xys[i])
	}
	return kept
}

func (c Chart) fixes(areOutliers bool) plotter.XYs {
	return c.places(func(r *record.Result) float64 {
		if (r.Status == record.Outlier) != areOutliers {
			return math.NaN()
		}
		return r.Value
	})
}

// drawPath draws a track with its raw fixes, with the same scale on both axes.
func (c Chart) drawPath(area draw.Canvas) {
	p := plot.New()
	p.Title.Text = c.Title
	p.X.Label.Text = "metres east"
	p.Y.Label.Text = "metres north"
	p.Legend.Top = true
	p.Legend.TextStyle.Font.Size = 9
	addDots(p, "fix", c.fixes(false), readingDot)
	path := &plotter.Line{
		LineStyle: draw.LineStyle{Color: blue, Width: 1.2},
		XYs:       c.places(func(r *record.Result) float64 { return r.Estimate }),
	}
	if len(path.XYs) > 0 {
		p.Add(path)
		p.Legend.Add("track", path)
		makeSquare(p, p.DataCanvas(area))
		outliers := c.fixes(true)
		for i, at := range outliers {
			outliers[i] = plotter.XY{X: max(p.X.Min, min(at.X, p.X.Max)), Y: max(p.Y.Min, min(at.Y, p.Y.Max))}
		}
		addDots(p, "outlier", outliers, draw.GlyphStyle{Color: red, Radius: 3, Shape: draw.CrossGlyph{}})
	}
	p.Draw(area)
}

// makeSquare widens the axes so that a metre is as long on one as on the other.
func makeSquare(p *plot.Plot, data draw.Canvas) {
	const margin, leastMetres = 1.25, 20
	width, height := float64(data.Size().X), float64(data.Size().Y)
	scale := margin * max((p.X.Max-p.X.Min)/width, max(p.Y.Max-p.Y.Min, leastMetres)/height)
	widen := func(axis *plot.Axis, length float64) {
		middle := (axis.Min + axis.Max) / 2
		axis.Min = middle - scale*length/2
		axis.Max = middle + scale*length/2
	}
	widen(&p.X, width)
	widen(&p.Y, height)
}

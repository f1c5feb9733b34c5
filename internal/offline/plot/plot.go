// Package plot draws results as PNG or SVG.
package plot

import (
	"errors"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	_ "gonum.org/v1/plot/vg/vgimg" // registers png
	_ "gonum.org/v1/plot/vg/vgsvg" // registers svg

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// MaxCharts is how many charts one picture holds.
const MaxCharts = 32

// maxPoints bounds what one line or cloud draws; a picture has no room for more.
const maxPoints = 6000

// Chart is one series: readings, estimate and 95% band, with the gain below.
type Chart struct {
	Title   string
	Label   string // of the estimate, if it needs one
	Results []record.Result
	Others  []Line
	Ahead   *Forecast
	Members []Line // of a fusion, whose readings are drawn in place of its own
	// Longitudes, if there are any, make the chart a path. Results are then the latitudes.
	Longitudes []record.Result
}

// Line is another filter's results, to compare with.
type Line struct {
	Label   string
	Results []record.Result
}

var (
	blue   = color.NRGBA{0x00, 0x72, 0xB2, 0xFF}
	red    = color.NRGBA{0xD5, 0x2B, 0x1E, 0xFF}
	purple = color.NRGBA{0x7B, 0x32, 0x94, 0xFF}
	others = []color.Color{
		color.NRGBA{0x00, 0x9E, 0x73, 0xFF}, color.NRGBA{0xE6, 0x9F, 0x00, 0xFF}, color.NRGBA{0xCC, 0x79, 0xA7, 0xFF},
	}
)

var readingDot = draw.GlyphStyle{Color: color.NRGBA{0x60, 0x60, 0x60, 0x90}, Radius: 1.3, Shape: draw.CircleGlyph{}}

func format(path string) string { return strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")) }

// CheckName says why a picture cannot have a name.
func CheckName(path string) error {
	if format(path) != "png" && format(path) != "svg" {
		return errors.New("a picture's name must end in .png or .svg")
	}
	return nil
}

// Save draws charts one below the other.
func Save(path string, charts ...Chart) error {
	const width, upper, lower = 10 * vg.Inch, 3.7 * vg.Inch, 1.4 * vg.Inch
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	canvas, err := draw.NewFormattedCanvas(width, vg.Length(len(charts))*(upper+lower), format(path))
	if err != nil {
		return err
	}
	page := draw.New(canvas)
	page.FillPolygon(color.White, []vg.Point{page.Min, {X: page.Max.X}, page.Max, {Y: page.Max.Y}})
	for i, chart := range charts {
		above := vg.Length(i) * (upper + lower)
		below := page.Max.Y - above - upper - lower
		if chart.Longitudes != nil {
			chart.drawPath(draw.Crop(page, 6, -14, below+4, -above-4))
			continue
		}
		top, bottom := chart.panels()
		a := draw.Crop(page, 6, -14, below+lower, -above-4)
		b := draw.Crop(page, 6, -14, below+4, -above-upper)
		// The two axes' labels differ in width, so the panels are aligned by their data areas.
		shift := top.DataCanvas(a).Min.X - bottom.DataCanvas(b).Min.X
		top.Draw(draw.Crop(a, max(-shift, 0), 0, 0, 0))
		bottom.Draw(draw.Crop(b, max(shift, 0), 0, 0, 0))
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = canvas.WriteTo(file)
	return errors.Join(err, file.Close())
}

func (c Chart) panels() (top, bottom *plot.Plot) {
	top = plot.New()
	bottom = plot.New()
	top.Title.Text = c.Title
	top.Y.Label.Text = c.unit()
	top.Legend.Top = true
	top.Legend.TextStyle.Font.Size = 9
	bottom.Y.Label.Text = "gain"
	top.Legend.Padding = 2
	c.addForecast(top)
	c.addBand(top)
	if c.Members == nil {
		addDots(top, "reading", c.values(record.OK), readingDot)
	}
	c.addMembers(top)
	for i, other := range c.Others {
		addFilter(top, bottom, other, draw.LineStyle{Color: others[i%len(others)], Width: 1.1})
	}
	if c.Label == "" {
		c.Label = "estimate"
	}
	addFilter(top, bottom, Line{c.Label, c.Results}, draw.LineStyle{Color: blue, Width: 1.4})
	addDots(top, "reset", c.values(record.Reset), draw.GlyphStyle{
		Color: purple, Radius: 3.5, Shape: draw.PyramidGlyph{},
	})

	// A wild outlier is drawn at the edge, or it would flatten everything else.
	outliers := c.values(record.Outlier)
	span := top.Y.Max - top.Y.Min
	for i := range outliers {
		outliers[i].Y = max(top.Y.Min-span/2, min(outliers[i].Y, top.Y.Max+span/2))
	}
	if span >= 0 {
		addDots(top, "outlier", outliers, draw.GlyphStyle{Color: red, Radius: 3, Shape: draw.CrossGlyph{}})
	}
	c.addAxes(top, bottom)
	return top, bottom
}

// unit returns that of the last result, and says so if an earlier one has another.
func (c Chart) unit() string {
	if len(c.Results) == 0 {
		return ""
	}
	first, last := c.Results[0].Unit, c.Results[len(c.Results)-1].Unit
	if first != last && first != "" && last != "" {
		return first + ", then " + last
	}
	return last
}

func (c Chart) addAxes(top, bottom *plot.Plot) {
	first, last := top.X.Min, top.X.Max
	var ticks plot.Ticker = plot.DefaultTicks{}
	bottom.X.Label.Text = "seconds"
	if math.Abs(last) > 1e8 && last >= first { // Smaller times count from a start, and are no dates.
		ticks = timeTicks{}
		bottom.X.Label.Text = "UTC"
	}
	for _, p := range []*plot.Plot{top, bottom} {
		// The room on the right is the legend's.
		p.X.Min = first
		p.X.Max = last + (last-first)/5
		p.X.Tick.Marker = within{ticks, last}
	}
	bottom.Y.Min = min(bottom.Y.Min, 0)
	bottom.Y.Max = max(bottom.Y.Max, 1)
}

func seconds(r *record.Result) float64 { return float64(r.TS) / 1e9 }

// points picks one number from each result that has it.
func points(results []record.Result, pick func(*record.Result) float64) (xys plotter.XYs) {
	for i := range results {
		if y := pick(&results[i]); !math.IsNaN(y) && results[i].Status != record.Late {
			xys = append(xys, plotter.XY{X: seconds(&results[i]), Y: max(-kalman.MaxValue, min(y, kalman.MaxValue))})
		}
	}
	if len(xys) <= maxPoints {
		return xys
	}
	// Keep the lowest and the highest of each stretch.
	var kept plotter.XYs
	for size := 2 * len(xys) / maxPoints; len(xys) > 0; xys = xys[min(size, len(xys)):] {
		low, high := 0, 0
		for i, p := range xys[:min(size, len(xys))] {
			if p.Y < xys[low].Y {
				low = i
			} else if p.Y > xys[high].Y {
				high = i
			}
		}
		kept = append(kept, xys[min(low, high)], xys[max(low, high)])
	}
	return kept
}

func (c Chart) values(status record.Status) plotter.XYs {
	return points(c.Results, func(r *record.Result) float64 {
		if r.Status != status {
			return math.NaN()
		}
		return r.Value
	})
}

func (c Chart) addBand(p *plot.Plot) {
	edge := func(side float64) plotter.XYs {
		return points(c.Results, func(r *record.Result) float64 { return r.Estimate + side*1.96*math.Sqrt(r.Variance) })
	}
	addArea(p, "95% band", edge(-1), edge(1), blue)
}

func addArea(p *plot.Plot, label string, low, high plotter.XYs, tint color.NRGBA) {
	ring := high
	for i := range low {
		ring = append(ring, low[len(low)-1-i])
	}
	if len(ring) > 0 {
		tint.A = 0x38
		area := &plotter.Polygon{XYs: []plotter.XYs{ring}, Color: tint}
		area.LineStyle.Color = color.Transparent
		p.Add(area)
		p.Legend.Add(label, area)
	}
}

func addDots(p *plot.Plot, label string, xys plotter.XYs, style draw.GlyphStyle) {
	if len(xys) > 0 {
		dots := &plotter.Scatter{XYs: xys, GlyphStyle: style}
		p.Add(dots)
		p.Legend.Add(label, dots)
	}
}

func addFilter(top, bottom *plot.Plot, l Line, style draw.LineStyle) {
	estimate := &plotter.Line{LineStyle: style, XYs: points(l.Results, func(r *record.Result) float64 {
		return r.Estimate
	})}
	top.Add(estimate)
	top.Legend.Add(l.Label, estimate)
	bottom.Add(&plotter.Line{LineStyle: style, XYs: points(l.Results, func(r *record.Result) float64 {
		if !r.Status.Applied() {
			return math.NaN()
		}
		return r.Gain
	})})
}

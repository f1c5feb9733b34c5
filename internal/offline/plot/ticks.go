package plot

import (
	"math"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/plot"
)

// within leaves out the ticks beyond the data.
type within struct {
	plot.Ticker
	last float64
}

func (w within) Ticks(low, high float64) []plot.Tick {
	if w.last > low {
		high = w.last
	}
	ticks := w.Ticker.Ticks(low, high)
	for i := range ticks {
		ticks[i].Label = strings.TrimSuffix(ticks[i].Label, ".00")
	}
	return slices.DeleteFunc(ticks, func(t plot.Tick) bool { return t.Value > high })
}

// timeTicks puts ticks at round times of day. The library would put them at round numbers of seconds.
type timeTicks struct{}

func (timeTicks) Ticks(low, high float64) (ticks []plot.Tick) {
	const day = 86400
	steps := []float64{
		1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600, day, 2 * day, 7 * day, 14 * day, 30 * day,
		91 * day,
	}
	step := math.Ceil((high-low)/6/(365.25*day)) * 365.25 * day
	if i := slices.IndexFunc(steps, func(s float64) bool { return (high-low)/s <= 7 }); i >= 0 {
		step = steps[i]
	}
	layout := "2006-01-02"
	if step < 60 {
		layout = "15:04:05"
	} else if step < day {
		layout = "Jan 2 15:04"
	}
	for at := math.Ceil(low/step) * step; at <= high; at += step {
		ticks = append(ticks, plot.Tick{Value: at, Label: time.Unix(int64(at), 0).UTC().Format(layout)})
	}
	return ticks
}

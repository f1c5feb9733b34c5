package track

import (
	"math"
	"testing"

	"fleetfilter/internal/record"
)

func TestAnOldPlaceThatKeepsComingBackIsNoTravel(t *testing.T) {
	for _, c := range []struct{ pace, staleNoise float64 }{{1, 0}, {5, 0}, {15, 0}, {30, 0}, {10, 5}} {
		for seed := range uint64(30) {
			r := newReceiver(seed)
			step := c.pace * r.between(8, 25)
			share := r.between(0.1, 0.3)
			old := point{-r.between(3000, 9000), -r.between(3000, 9000)}
			var at point
			var bend float64
			for i := range 300 {
				fix := r.scattered(at, 3)
				if i >= 20 && i < 295 && r.rng.Float64() < share {
					fix = r.scattered(old, c.staleNoise)
				}
				r.sendAt(c.pace, fix)
				bend = 0.95*bend + 0.08*r.rng.NormFloat64()
				at = at.plus(point{math.Cos(0.5 + bend), math.Sin(0.5 + bend)}, step)
			}
			if want := 299 * step; !(math.Abs(r.travelled()/want-1) <= 0.05) {
				t.Errorf("%+v, seed %d: %.0f m for a drive of %.0f m", c, seed, r.travelled(), want)
			}
		}
	}
}

func TestATrackerThatReallyReturnsToAnOldPlaceIsFollowed(t *testing.T) {
	const away, pace = 6000, 10
	for name, c := range map[string]struct {
		silence, speed float64
		outliers       int
	}{"it drives there": {0, 20, 0}, "it wakes there": {3600, away, 0}, "it is there at once": {0, away, 9}} {
		r := newReceiver(1)
		for i := range 50 {
			r.sendAt(pace, r.scattered(point{x: away}, 3))
			if i%7 == 0 && i > 0 {
				r.sendAt(pace, point{})
			}
		}
		outliers := 0
		dt := pace + c.silence
		for i := range 50 {
			r.sendAt(dt, point{x: max(away-c.speed*pace*float64(i+1), 0)})
			dt = pace
			if r.Status == record.Outlier {
				outliers++
			}
		}
		off := placeAt(48, 11).metresTo(placeAt(r.Outputs[Lat].Estimate, r.Outputs[Lon].Estimate))
		if outliers > c.outliers || !(off < 15) {
			t.Errorf("%s: %d outliers, and it ends %.0f m off", name, outliers, off)
		}
	}
}

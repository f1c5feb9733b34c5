package track

import (
	"math"
	"testing"
)

// sendAt sends a fix so many metres east and north of one place, to six decimals as receivers do.
func (r *receiver) sendAt(dt float64, at point) {
	const lat, lon = 48, 11
	round := func(degrees float64) float64 { return math.Round(degrees*1e6) / 1e6 }
	r.send(dt, round(lat+at.y/metresPerDegree), round(lon+at.x/metresPerDegree/math.Cos(lat*radians)))
}

func (r *receiver) scattered(at point, noise float64) point {
	return at.plus(point{r.rng.NormFloat64(), r.rng.NormFloat64()}, noise)
}

func (r *receiver) between(low, high float64) float64 { return low + (high-low)*r.rng.Float64() }

func (r *receiver) travelled() float64 { return r.Outputs[distance].Estimate }

func TestWanderIsNoTravelButTheDriveAfterItIs(t *testing.T) {
	for _, pace := range []float64{1, 5, 15, 30, 60, 300} {
		for seed := range uint64(20) {
			r := newReceiver(seed)
			spread := r.between(3, 12)
			kept := math.Exp(-pace / r.between(150, 400))
			var at point
			var path float64
			for range 500 {
				next := r.scattered(point{}.plus(at, kept), spread*math.Sqrt(1-kept*kept))
				path += next.plus(at, -1).length()
				at = next
				r.sendAt(pace, at)
			}
			parked := r.travelled()
			for i := range 40 {
				r.sendAt(10, r.scattered(point{x: 100 * float64(i+1)}, 2))
			}
			if drive := r.travelled() - parked; !(parked <= path/10 && math.Abs(drive-4000) <= 200) {
				t.Errorf("every %v s, seed %d: %.0f m of %.0f, and then %.0f m", pace, seed, parked, path, drive)
			}
		}
	}
}

func TestSlowTravelIsNotParked(t *testing.T) {
	const metres = 1000
	for _, c := range []struct{ speed, pace, noise, radius float64 }{
		{0.1, 1, 1, 1e6}, {0.2, 10, 3, 300}, {0.15, 60, 3, 1e6}, {0.5, 1, 3, 100}, {0.5, 30, 5, 300},
		{0.4, 5, 1, 20}, {1.2, 60, 5, 1e6}, {0.1, 600, 5, 1e6},
	} {
		for seed := range uint64(5) {
			r := newReceiver(seed)
			var fixes, standing float64
			for way := 0.0; way < metres; way += c.speed * c.pace {
				sine, cosine := math.Sincos(way / c.radius)
				r.sendAt(c.pace, r.scattered(point{c.radius * sine, c.radius * (1 - cosine)}, c.noise))
				if way > metres/4 && r.Outputs[speed].Estimate == 0 {
					standing++
				}
				fixes++
			}
			if !(math.Abs(r.travelled()/metres-1) < 0.15 && standing < 0.1*fixes) {
				t.Errorf("%+v, seed %d: %.0f m, parked at %v of %v fixes", c, seed, r.travelled(), standing, fixes)
			}
		}
	}
}

func TestAVehicleThatStopsIsSoonParked(t *testing.T) {
	for _, pace := range []float64{1, 10, 60} {
		r := newReceiver(1)
		for i := range 130 {
			r.sendAt(pace, r.scattered(point{x: 8 * pace * float64(min(i, 100))}, 1))
		}
		if got := r.Outputs[speed].Estimate; got != 0 {
			t.Errorf("every %v s: the speed stays %v", pace, got)
		}
	}
}

package track

import (
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

var nan = math.NaN()

// travel returns the place so many metres along a great circle, by the formula of any book on navigation.
func travel(lat, lon, bearing, metres float64) (float64, float64) {
	sinLat, cosLat := math.Sincos(lat * radians)
	sinArc, cosArc := math.Sincos(metres / earthRadius)
	sinEnd := sinLat*cosArc + cosLat*sinArc*math.Cos(bearing*radians)
	turn := math.Atan2(math.Sin(bearing*radians)*sinArc*cosLat, cosArc-sinLat*sinEnd)
	return math.Asin(sinEnd) / radians, math.Remainder(lon+turn/radians, 360)
}

type receiver struct {
	filter group.Filter
	rng    *rand.Rand
	z      group.Observation
	group.Step
}

func newReceiver(seed uint64) *receiver {
	return &receiver{
		filter: (&Model{Hold: DefaultHold}).New(""), rng: rand.New(rand.NewPCG(seed, 1)),
		z: group.Observation{Values: make([]float64, 2), Inputs: []float64{nan}},
	}
}

func (r *receiver) send(dt, lat, lon float64) {
	r.z.Values[Lat], r.z.Values[Lon] = lat, lon
	r.Clear(5)
	r.filter.Step(dt, &r.z, &r.Step)
}

// fix sends a place with noise on each axis, and returns the metres from it to the estimate.
func (r *receiver) fix(dt, lat, lon, noise float64) float64 {
	noisyLat, noisyLon := travel(lat, lon, 360*r.rng.Float64(), noise*math.Sqrt(2*r.rng.ExpFloat64()))
	r.send(dt, noisyLat, noisyLon)
	return placeAt(lat, lon).metresTo(placeAt(r.Outputs[Lat].Estimate, r.Outputs[Lon].Estimate))
}

func TestAnywhereOnEarth(t *testing.T) {
	for name, start := range map[string][3]float64{
		"the date line": {-17, 179.98, 90}, "the north pole": {89.98, 30, 0}, "past the south pole": {-89.99, 0, 170},
		"the equator": {-0.02, -0.02, 45},
	} {
		r := newReceiver(1)
		var squares float64
		for i := range 300 {
			lat, lon := travel(start[0], start[1], start[2], 20*float64(i))
			e := r.fix(1, lat, lon, 5)
			squares += e * e / 300
			if r.Status != record.OK {
				t.Fatalf("%s, fix %d: %+v", name, i, r.Step)
			}
			if i%50 == 0 {
				var stored binio.Codec
				r.filter.Transfer(&stored)
				r.filter = (&Model{Hold: DefaultHold}).New("")
				r.filter.Transfer(&binio.Codec{Buf: stored.Buf, Reading: true})
			}
		}
		o := r.Outputs
		if !(math.Sqrt(squares) < 5 && math.Abs(o[speed].Estimate-20) < 1.5 && math.Abs(o[distance].Estimate/5980-1) < 0.015) {
			t.Errorf("%s: the error is %v m, with %+v", name, math.Sqrt(squares), o)
		}
		if name == "the north pole" && !(math.Abs(o[heading].Estimate-180) < 5) {
			t.Errorf("beyond the pole the heading is %v", o[heading].Estimate)
		}
	}
}

func TestItNeverLocksUp(t *testing.T) {
	for name, c := range map[string]struct {
		gap, metres float64
		outliers    int
	}{
		"a tunnel with a bend": {120, 2000, 0}, "a ferry": {7200, 60_000, 0}, "a flight": {7200, 1_500_000, 0},
		"a wrong start": {1, 500_000, 2},
	} {
		r := newReceiver(2)
		for i := range 60 {
			lat, lon := travel(50, 8, 0, 15*float64(i))
			r.fix(1, lat, lon, 2)
		}
		lat, lon := travel(50.008, 8, 100, c.metres)
		outliers, dt := 0, c.gap
		for i := range 20 {
			nowLat, nowLon := travel(lat, lon, 200, 10*float64(i))
			if e := r.fix(dt, nowLat, nowLon, 2); r.Status == record.Outlier {
				outliers++
			} else if e > 15 {
				t.Errorf("%s: fix %d is %v m off", name, i, e)
			}
			dt = 1
		}
		travelled := r.Outputs[distance].Estimate - 885 - 190
		if outliers != c.outliers || c.gap > 1 && math.Abs(travelled/c.metres-1) > 0.03 || c.gap == 1 && travelled > 50 {
			t.Errorf("%s: %d outliers, and %v m travelled", name, outliers, travelled)
		}
	}
}

func TestAParkedVehicleStaysPutThroughNonsense(t *testing.T) {
	for seed := range uint64(20) {
		r := newReceiver(seed)
		r.send(0, 0, 0)
		if r.Status != record.Outlier || !math.IsNaN(r.Outputs[Lat].Estimate) {
			t.Fatalf("a first fix at (0, 0) gives %+v", r.Step)
		}
		for i := range 2000 {
			switch {
			case i%100 > 90:
				r.send(1, 0, 0)
			case i%100 == 50:
				r.send(1, 48.01, 11)
			default:
				r.fix(1, 48, 11, 1.5)
			}
			if (r.Status == record.Outlier) != (i%100 > 90 || i%100 == 50) {
				t.Fatalf("seed %d, fix %d: %+v", seed, i, r.Step)
			}
		}
		if o := r.Outputs; o[distance].Estimate > 12 || o[speed].Estimate != 0 {
			t.Errorf("seed %d: %+v", seed, o)
		}
	}
}

func TestAPoorFixCountsForLessIfItSaysSo(t *testing.T) {
	errorWith := func(says bool) (squares float64) {
		r := newReceiver(3)
		for i := range 500 {
			noise := map[bool]float64{true: 25, false: 2}[i%7 == 6]
			if says {
				r.z.Inputs[0] = 2 * noise
			}
			lat, lon := travel(50, 8, 0, 15*float64(i))
			e := r.fix(1, lat, lon, noise)
			squares += e * e / 500
		}
		return math.Sqrt(squares)
	}
	if with, without := errorWith(true), errorWith(false); !(with < 2.5 && with < without/2) {
		t.Errorf("the error is %v with the accuracy, and %v without", with, without)
	}
}

func TestCoordinatesThatComeOneByOneArePaired(t *testing.T) {
	r := newReceiver(1)
	for i := range 5 {
		r.send(10, 50+float64(i)/1000, nan)
		first := r.Status
		r.send(0.01, nan, 8)
		if first != record.Missing || r.Status != record.OK || math.Abs(r.Outputs[Lat].Estimate-50-float64(i)/1000) > 1e-4 {
			t.Errorf("fix %d: %v, and then %+v", i, first, r.Step)
		}
	}
}

func TestAnyInputLeavesAFiniteEstimate(t *testing.T) {
	for seed := range uint64(300) {
		r := newReceiver(seed)
		pick := func(choices ...float64) float64 { return choices[r.rng.IntN(len(choices))] }
		r.send(0, 1, 1)
		for i := range 200 {
			r.z.Inputs[0] = pick(nan, 0, 1e-300, 5, 1e100, -1)
			r.send(pick(0, 1e-9, 1, 1e4, 1e10), pick(90, -90, 0, -1, 1, 1.0001, nan, 1e100), pick(180, -179, 1, 0, 359))
			for _, field := range []int{Lat, Lon, speed, distance} {
				if v := r.Outputs[field].Estimate; !record.IsFinite(v) || r.Outputs[field].Variance < 0 {
					t.Fatalf("seed %d, fix %d: %+v", seed, i, r.Step)
				}
			}
		}
		r.z.Inputs[0] = nan
		for range 30 {
			r.fix(1, 40, 40, 1)
		}
		if e := r.fix(1, 40, 40, 1); !(e < 15) {
			t.Fatalf("seed %d: it stays %v m off", seed, e)
		}
	}
}

func BenchmarkTrack(b *testing.B) {
	r := newReceiver(1)
	b.ReportAllocs()
	for i := 0.0; b.Loop(); i++ {
		r.send(1, 50+math.Abs(math.Mod(i, 2000)-1000)*1e-4, 8)
	}
}

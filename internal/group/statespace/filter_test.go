package statespace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

var nan = math.NaN()

func entriesOf(m mat.Matrix) (e Entries) {
	rows, columns := m.Dims()
	e.Rows = make([][]string, rows)
	for i := range rows {
		for j := range columns {
			e.Rows[i] = append(e.Rows[i], fmt.Sprint(m.At(i, j)))
		}
	}
	return e
}

func flat(entries ...string) Entries { return Entries{Rows: [][]string{entries}, IsFlat: true} }

func names(prefix string, n int) (list []string) {
	for i := range n {
		list = append(list, fmt.Sprint(prefix, i))
	}
	return list
}

func mustModel(t testing.TB, s Spec) *Model {
	t.Helper()
	m, mistake := New(s)
	if mistake != nil {
		t.Fatal(mistake)
	}
	return m
}

// driver steps a filter with plain numbers.
type driver struct {
	*Model
	filter group.Filter
	z      group.Observation
	group.Step
}

func newDriver(m *Model) *driver {
	d := &driver{Model: m, filter: m.New("name")}
	for range m.Readings {
		d.z.Variances = append(d.z.Variances, nan)
	}
	return d
}

func (d *driver) step(dt float64, values, inputs []float64) {
	d.z.Values, d.z.Inputs = values, inputs
	d.Clear(len(d.States))
	d.filter.Step(dt, &d.z, &d.Step)
}

func (d *driver) reload() {
	var stored binio.Codec
	d.filter.Transfer(&stored)
	d.filter = d.New("name")
	d.filter.Transfer(&binio.Codec{Buf: stored.Buf, Reading: true})
}

func randomMatrix(rng *rand.Rand, rows, columns int, size float64) *mat.Dense {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(_, _ int, _ float64) float64 { return size * rng.NormFloat64() }, m)
	return m
}

func product(factors ...mat.Matrix) *mat.Dense {
	var p mat.Dense
	p.Product(factors...)
	return &p
}

func randomCovariance(rng *rand.Rand, n int) *mat.Dense {
	root := randomMatrix(rng, n, n+2, 1)
	return product(root, root.T())
}

// On a linear model, the extended and the unscented filter are the Kalman filter too.
func TestLinearModelsEqualATextbookFilterOnGonum(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 14))
		n, m, k := 1+rng.IntN(5), 1+rng.IntN(4), 1+rng.IntN(2)
		a, b, h := randomMatrix(rng, n, n, 0.4), randomMatrix(rng, n, k, 1), randomMatrix(rng, m, n, 1)
		q, r, p := randomCovariance(rng, n), randomCovariance(rng, m), randomCovariance(rng, n)
		x := randomMatrix(rng, n, 1, 1)
		d := newDriver(mustModel(t, Spec{
			States: names("x", n), Readings: names("z", m), Inputs: names("u", k),
			A: entriesOf(a), B: entriesOf(b), H: entriesOf(h), Q: entriesOf(q), R: entriesOf(r), P0: entriesOf(p),
			X0: entriesOf(x.T()).Rows[0], Method: []string{Kalman, Extended, Unscented}[seed%3],
		}))
		for step := range 30 {
			u, z := randomMatrix(rng, k, 1, 1), randomMatrix(rng, m, 1, 3)
			if step > 0 {
				x = product(a, x)
				x.Add(x, product(b, u))
				p = product(a, p, a.T())
				p.Add(p, q)
			}
			values := mat.Col(nil, 0, z)
			var picks []float64
			for i := range values {
				if rng.IntN(3) == 0 {
					values[i] = nan
				} else {
					picks = append(picks, make([]float64, m)...)
					picks[len(picks)-m+i] = 1
				}
			}
			if len(picks) > 0 {
				pick := mat.NewDense(len(picks)/m, m, picks)
				seen := product(pick, h)
				spread, surprise := product(seen, p, seen.T()), product(pick, z)
				spread.Add(spread, product(pick, r, pick.T()))
				surprise.Sub(surprise, product(seen, x))
				var inverse mat.Dense
				if err := inverse.Inverse(spread); err != nil {
					t.Fatal(err)
				}
				gain := product(p, seen.T(), &inverse)
				x.Add(x, product(gain, surprise))
				p.Sub(p, product(gain, seen, p))
			}
			d.step(rng.Float64(), values, mat.Col(nil, 0, u))
			d.reload()
			for i, got := range d.Outputs {
				if !(math.Abs(got.Estimate-x.At(i, 0))+math.Abs(got.Variance-p.At(i, i)) < 1e-8*(1+p.At(i, i))) {
					t.Fatalf("seed %d, step %d: got %+v, want %v and %v", seed, step, got, x.At(i, 0), p.At(i, i))
				}
			}
		}
	}
}

// plane is motion at a constant velocity, whose place is read directly, or by a radar too.
func plane(method string) Spec {
	s := Spec{
		States: []string{"x", "y", "vx", "vy"}, Readings: []string{"zx", "zy"}, Method: method,
		A: Entries{Rows: [][]string{{"1", "0", "dt", "0"}, {"0", "1", "0", "dt"}, {"0", "0", "1", "0"}, {"0", "0", "0", "1"}}},
		H: Entries{Rows: [][]string{{"1", "0", "0", "0"}, {"0", "1", "0", "0"}}},
		Q: flat("0", "0", "0.1*dt", "0.1*dt"), R: flat("1", "1"), P0: flat("1", "1", "100", "100"),
		X0: []string{"zx", "zy", "0", "0"},
	}
	if method == Extended {
		s.A, s.H = Entries{}, Entries{}
		s.Readings = []string{"zx", "zy", "range", "bearing"}
		s.Next = []string{"x + vx*dt", "y + vy*dt", "vx", "vy"}
		s.Expect = []string{"x", "y", "hypot(x, y)", "atan2(y, x)"}
		s.Angles = []string{"bearing"}
		s.R = flat("1", "1", "1", "0.01")
	}
	return s
}

func TestACovarianceStaysPositiveOverMillionsOfSteps(t *testing.T) {
	for method, steps := range map[string]int{Kalman: 2_000_000, Unscented: 300_000} {
		s := plane(method)
		s.Q, s.R, s.P0 = flat("0", "0", "1e-12*dt", "1e-12*dt"), flat("1e-10", "1e-10"), flat("1e8", "1e8", "1e8", "1e8")
		d := newDriver(mustModel(t, s))
		rng := rand.New(rand.NewPCG(1, 1))
		values, at := make([]float64, 2), 0.0
		for i := range steps {
			dt := rng.ExpFloat64()
			at += dt
			values[0], values[1] = at*1e-3+1e-5*rng.NormFloat64(), 1e-5*rng.NormFloat64()
			d.step(dt, values, nil)
			if d.Status != record.OK || !(d.Outputs[2].Variance > 0) {
				t.Fatalf("%s, step %d: %+v", method, i, d.Step)
			}
		}
		_, p := d.filter.(*filter).belief.moments(&d.Step)
		dense := mat.NewDense(4, 4, p.at)
		if !mat.Equal(dense, dense.T()) || !new(mat.Cholesky).Factorize(mat.NewSymDense(4, p.at)) {
			t.Errorf("%s: %v", method, p.at)
		}
	}
}

func TestTheGateSetsASpikeAsideAndFollowsAJump(t *testing.T) {
	for _, method := range []string{Kalman, Unscented, Particle} {
		s := plane(method)
		s.Gate = 5
		d := newDriver(mustModel(t, s))
		var statuses string
		for i := range 40 {
			x := map[bool]float64{true: 500}[i == 25 || i >= 30]
			d.step(1, []float64{x, 0}, nil)
			statuses += d.Status.String()[:2]
		}
		if want := strings.Repeat("ok", 25) + "ouokokokokououre"; !strings.HasPrefix(statuses, want) ||
			!(math.Abs(d.Outputs[0].Estimate-500) < 3) {
			t.Errorf("%s: %s, and then %+v", method, statuses, d.Outputs[0])
		}
	}
}

func TestAStepThatIsNotFiniteStartsAgain(t *testing.T) {
	for _, method := range []string{Extended, Unscented, Particle} {
		d := newDriver(mustModel(t, Spec{
			States: []string{"x"}, Readings: []string{"z"}, Inputs: []string{"u"}, Method: method,
			Next: []string{"x/u"}, Expect: []string{"x"}, Q: flat("1"), R: flat("1"), X0: []string{"z"}, P0: flat("1"),
		}))
		var got string
		for _, c := range [][2]float64{{nan, 1}, {5, 1}, {5, 1}, {9, 0}, {9, 1}} {
			d.step(1, c[:1], c[1:])
			got += fmt.Sprintf("%v %v %.0f|", d.Status, d.HasFailed, d.Outputs[0].Estimate)
		}
		if want := "missing false NaN|ok false 5|ok false 5|reset true 9|ok false 9|"; got != want {
			t.Errorf("%s: got %s", method, got)
		}
	}
}

func TestParticlesAreNearTheKalmanFilterAndResumeToTheBit(t *testing.T) {
	exact, steady := newDriver(mustModel(t, plane(Kalman))), newDriver(mustModel(t, plane(Particle)))
	resumed := newDriver(steady.Model)
	rng := rand.New(rand.NewPCG(2, 2))
	for i := range 100 {
		values := []float64{float64(i) + rng.NormFloat64(), rng.NormFloat64()}
		for _, d := range []*driver{exact, steady, resumed} {
			d.step(1, values, nil)
		}
		resumed.reload()
		got, want := steady.Outputs[0], exact.Outputs[0]
		if fmt.Sprint(resumed.Outputs) != fmt.Sprint(steady.Outputs) || i > 10 && !(math.Abs(got.Estimate-want.Estimate) < 0.6) {
			t.Fatalf("step %d: got %+v and %+v, want %+v", i, got, resumed.Outputs[0], want)
		}
	}
}

func BenchmarkFourStates(b *testing.B) {
	for _, method := range []string{Kalman, Extended, Unscented, Particle} {
		b.Run(method, func(b *testing.B) {
			d := newDriver(mustModel(b, plane(method)))
			values := []float64{3, 4, 5, 0.93}[:len(d.Readings)]
			b.ReportAllocs()
			for b.Loop() {
				d.step(1, values, nil)
			}
		})
	}
}

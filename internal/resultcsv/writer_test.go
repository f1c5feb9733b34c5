package resultcsv

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"fleetfilter/internal/record"
)

func TestWriterAgreesWithPlainPrinting(t *testing.T) {
	var got, want strings.Builder
	w, rng := NewWriter(&got, false), rand.New(rand.NewPCG(1, 3))
	want.WriteString(resultHeader)
	r := record.Result{TS: -1e12}
	for range 3*batchSize + 5 {
		r.Sensor = oneOf(rng, "a", "b")
		r.Value = float64(rng.IntN(3))
		r.Predicted = r.Estimate
		r.Estimate = rng.Float64() + 1
		r.TS += oneOf[int64](rng, 0, 1e9, 5e8, 1234e9)
		if err := w.Write(&r); err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(&want, "%s,,%s,%v,%v,%v,0,0,ok\n",
			r.Sensor, record.AppendTime(nil, r.TS), r.Value, r.Predicted, r.Estimate)
	}
	if err := w.Flush(); err != nil || got.String() != want.String() {
		t.Errorf("the texts differ; error %v", err)
	}
}

func TestWriterKeepsItsError(t *testing.T) {
	closed, out := io.Pipe()
	_ = closed.Close()
	w := NewWriter(out, false)
	_ = w.Write(&record.Result{})
	if w.Flush() == nil || w.Write(&record.Result{}) == nil {
		t.Error("a failed write went unreported")
	}
}

func TestWriter(t *testing.T) {
	var b strings.Builder
	w := NewWriter(&b, false)
	for _, r := range []record.Result{
		{Value: 0, Predicted: math.NaN(), Variance: math.Inf(1)},
		{
			Sensor: "=1+1", Field: `a,"b"`, TS: 1, Value: -0.1, Predicted: 1e-7, Estimate: 1.0 / 3, Variance: 1e21,
			Gain: 1, Status: record.Late,
		},
		{Sensor: " @x", Field: "-a;b", TS: -1e9, Value: -0.1, Predicted: 1.0 / 3, Estimate: -1.2345678901234567e-6},
		{Sensor: "\t+x", Field: "a-b", TS: 1718797200_250000000},
	} {
		if err := w.Write(&r); err != nil {
			t.Fatal(err)
		}
	}
	want := resultHeader + ",,1970-01-01T00:00:00Z,0,,0,,0,ok\n" +
		`'=1+1,"a,""b""",1970-01-01T00:00:00.000000001Z,-0.1,1e-07,0.3333333333333333,1e+21,1,late` + "\n" +
		`' @x,"'-a;b",1969-12-31T23:59:59Z,-0.1,0.3333333333333333,-0.0000012345678901234567,0,0,ok` + "\n" +
		"\"'\t+x\",a-b,2024-06-19T11:40:00.25Z,0,0,0,0,0,ok\n"
	if err := w.Flush(); err != nil || b.String() != want {
		t.Errorf("error %v, got\n%s\nwant\n%s", err, &b, want)
	}
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

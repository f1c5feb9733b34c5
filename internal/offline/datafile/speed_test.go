package datafile

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
)

func rfc3339Rows(n int) string {
	return "ts,value\n" + repeat(n, func(i int) string {
		return fmt.Sprintf("%s,%d.%02d", time.Unix(int64(1700000000+i), 0).UTC().Format(time.RFC3339), 20+i%7, i*37%100)
	})
}

// filterTo is a random walk whose gain never settles, so every number has to be printed afresh.
func filterTo(w *resultcsv.Writer) func(*record.Reading) error {
	result := record.Result{Variance: 1}
	return func(r *record.Reading) error {
		p := result.Variance + 0.01 + r.Value*1e-4
		result.Sensor = r.Sensor
		result.Field = r.Field
		result.TS = r.TS
		result.Value = r.Value
		result.Predicted, result.Gain = result.Estimate, p/(p+2)
		result.Estimate += result.Gain * (r.Value - result.Estimate)
		result.Variance = p * (1 - result.Gain)
		return w.Write(&result)
	}
}

func TestRowsDoNotAllocate(t *testing.T) {
	european := func(n int) string {
		return "Datum;Zeit;Sensor;Wert\n" + repeat(n, func(i int) string {
			return time.Unix(int64(1700000000+i), 0).UTC().Format("02.01.2006;15:04:05") +
				fmt.Sprintf(`;"s%d";1.020,%d`, i%3, i%10)
		})
	}
	for name, rows := range map[string]func(int) string{
		"Unix": unixRows, "RFC 3339": rfc3339Rows, "European": european,
	} {
		allocations := func(n int) float64 {
			path := writeFile(t, "f.csv", rows(n))
			return testing.AllocsPerRun(1, func() {
				if err := Read(path, Options{}, filterTo(resultcsv.NewWriter(io.Discard, false))); err != nil {
					t.Fatal(err)
				}
			})
		}
		if extra := allocations(25_000) - allocations(5000); extra > 2000 {
			t.Errorf("%s: 20,000 more rows took %v more allocations", name, extra)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	const rows = 1_000_000
	for _, file := range []struct {
		name string
		rows func(int) string
	}{{"unix", unixRows}, {"rfc3339", rfc3339Rows}} {
		path := writeFile(b, "f.csv", file.rows(rows))
		for _, work := range []string{"alone", "filter-and-write"} {
			b.Run(file.name+"/"+work, func(b *testing.B) {
				emit := func(*record.Reading) error { return nil }
				if strings.HasPrefix(work, "filter") {
					emit = filterTo(resultcsv.NewWriter(io.Discard, false))
				}
				for b.Loop() {
					if err := Read(path, Options{}, emit); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.N)*rows/b.Elapsed().Seconds(), "rows/s")
			})
		}
	}
}

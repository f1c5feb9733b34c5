package datafile

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/record"
	"fleetfilter/test/fielddata"
)

// TestRealFiles reads published files, which are too large to keep here, from $FIELD_DATA/data.
func TestRealFiles(t *testing.T) {
	root := os.Getenv("FIELD_DATA")
	if root == "" {
		t.Skip("FIELD_DATA is not set")
	}
	for _, c := range []struct {
		file, field     string
		count           int
		sum             float64
		from            string
		sensors, fields int
	}{
		{"files/nab_machine_temperature.csv", "", 22695, 1950101.877, "2013-12-02T21:15:00Z", 1, 1},
		{"files/uci_air_quality.csv", "T", 8991, 164695.6, "2004-03-10T18:00:00Z", 1, 13},
		{"files/jena_mpi_roof_2024.csv", "T (degC)", 10000, 198112.01, "2024-06-09T11:40:00Z", 1, 21},
		{"files/ndbc_44013.txt", "WTMP", 6140, 60964.4, "2022-04-21T00:00:00Z", 1, 10},
		{"files/homeassistant_ups_voltage.csv", "", 16988, 223531.9, "2026-03-26T04:00:00Z", 1, 1},
		{"files/wsn_telosb_labelled.csv", "temperature", 18914, 520200.15, "1970-01-01T00:00:00Z", 4, 4},
		{"nile.csv", "volume", 100, 91935, "1970-01-01T00:00:00Z", 1, 10},
		{"series/jena_temp.csv", "", 10000, 198112.01, "2024-06-09T11:40:00Z", 1, 1},
	} {
		t.Run(c.file, func(t *testing.T) {
			out := readPath(filepath.Join(root, "data", c.file), Options{})
			if out.err != nil || len(out.bad) > 0 {
				t.Fatalf("error %v, bad rows %q", out.err, strings.Join(out.bad, "\n"))
			}
			count := 0
			sum := 0.0
			sensors := map[string]bool{}
			fields := map[string]bool{}
			for _, r := range out.readings {
				sensors[r.Sensor], fields[r.Field] = true, true
				if r.Field == c.field && !math.IsNaN(r.Value) && r.Value != -200 {
					count, sum = count+1, sum+r.Value
				}
			}
			from := string(record.AppendTime(nil, out.readings[0].TS))
			if count != c.count || !(math.Abs(sum-c.sum) < 1e-3) || from != c.from || len(sensors) != c.sensors ||
				len(fields) != c.fields {
				t.Errorf("got %d values, sum %f, from %s, %d sensors, %d fields; want %v",
					count, sum, from, len(sensors), len(fields), c)
			}
			if !slices.IsSortedFunc(out.readings, byTime) {
				t.Error("the readings are not in time order")
			}
		})
	}
}

func TestFilesOfTheKindsThatPeopleReported(t *testing.T) {
	for _, folder := range []string{"files", "exports"} {
		paths, _ := filepath.Glob(filepath.Join(fielddata.Path(t, "cases"), folder, "*"))
		if len(paths) == 0 {
			t.Fatalf("there are no cases in %s", folder)
		}
		for _, path := range paths {
			if !strings.HasSuffix(path, ".expect.csv") {
				t.Run(filepath.Base(path), func(t *testing.T) { checkReportedFile(t, path) })
			}
		}
	}
}

// refusals holds the start of the name of each case that may be refused, and the cause that the error must name.
var refusals = map[string]string{"scope_": "oscilloscope", "start_and_rate": "sample rate"}

func checkReportedFile(t *testing.T, path string) {
	out := readPath(path, Options{})
	for start, cause := range refusals {
		if strings.HasPrefix(filepath.Base(path), start) && out.err != nil {
			example{err: cause}.check(t, out)
			return
		}
	}
	expected := fielddata.Table(t, strings.TrimSuffix(path, filepath.Ext(path))+".expect.csv")
	sensors, hasSensors := expected["sensor"]
	var got, want []string
	for i, value := range fielddata.Numbers(expected["value"]) {
		row := fmt.Sprintf("%s,%s,%v", expected["field"][i], expected["ts"][i], value)
		if hasSensors {
			row = sensors[i] + "," + row
		}
		want = append(want, row)
	}
	for _, r := range out.readings {
		row := fmt.Sprintf("%s,%s,%v", r.Field, record.AppendTime(nil, r.TS), r.Value)
		if hasSensors {
			row = r.Sensor + "," + row
		}
		got = append(got, row)
	}
	if !slices.Equal(got, want) || out.err != nil || len(out.bad) > 0 {
		t.Errorf("%v %q\n got %q\nwant %q", out.err, out.bad, got, want)
	}
}

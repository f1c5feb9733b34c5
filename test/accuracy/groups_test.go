//go:build accuracy

package accuracy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/offline/datafile"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

// columns is the results of a file by field, one for each row.
type columns map[string][]record.Result

// filterRows filters a file of the field data. Change, if it is not nil, may alter each reading first.
func filterRows(t *testing.T, file, rulesText string, change func(row int, r *record.Reading)) columns {
	set, err := rules.Parse(rulesText)
	Must(t, err)
	series, all, n := fleet.New(fleet.Settings{Rules: set}), columns{}, 0
	Must(t, datafile.ReadRows(fielddata.Path(t, "data/groups/"+file), datafile.Options{}, func(row []record.Reading) error {
		for i := range row {
			if change != nil {
				change(n, &row[i])
			}
		}
		n++
		series.ProcessRow(row, func(r *record.Record) {
			if r.Kind != record.ResultKind {
				t.Fatalf("%s: %+v", file, r.Rejection)
			}
			all[r.Result.Field] = append(all[r.Result.Field], r.Result)
		})
		return nil
	}))
	return all
}

func filterByItsRules(t *testing.T, file, rulesFile string) columns {
	text, err := os.ReadFile(fielddata.Path(t, "data/groups/"+rulesFile))
	Must(t, err)
	return filterRows(t, file, string(text), nil)
}

// rms leaves out the rows before the first, and those whose error is not known.
func rms(first, rows int, errorAt func(i int) float64) float64 {
	var squares, count float64
	for i := first; i < rows; i++ {
		if e := errorAt(i); !math.IsNaN(e) {
			squares += e * e
			count++
		}
	}
	return math.Sqrt(squares / count)
}

func (c columns) rmse(t *testing.T, field, truth string, first int) float64 {
	return rms(first, len(c[truth]), func(i int) float64 {
		if math.IsNaN(c[field][i].Estimate) {
			t.Fatalf("%s has no estimate in row %d", field, i)
		}
		return c[field][i].Estimate - c[truth][i].Value
	})
}

func wantAtMost(t *testing.T, what string, got, limit float64) {
	t.Helper()
	t.Logf("%-52s %9.3g, at most %g", what, got, limit)
	if !(got <= limit) {
		t.Errorf("%s is too large", what)
	}
}

func TestAccuracyOfStateSpaceModels(t *testing.T) {
	for name, tolerance := range map[string]float64{
		"linear_control": 1e-9, "linear_missing": 1e-9, "lidar_radar.ekf": 1e-6, "lidar_radar.ukf": 1e-6,
	} {
		file, _, _ := strings.Cut(name, ".")
		got := filterByItsRules(t, file+".csv", name+".yaml")
		worst := 0.0
		for column, cells := range fielddata.Table(t, fielddata.Path(t, "data/groups/"+name+".expected.csv")) {
			state, isVariance := strings.CutPrefix(column, "var_")
			if column == "ts" || strings.HasPrefix(column, "cov_") {
				continue
			}
			for i, want := range fielddata.Numbers(cells) {
				number := got["kf."+state][i].Estimate
				if isVariance {
					number = got["kf."+state][i].Variance
				}
				worst = max(worst, math.Abs(number-want))
			}
		}
		wantAtMost(t, name+", the largest difference from filterpy", worst, tolerance)
	}
	for method, limit := range map[string]float64{"unscented": 7.9, "particle": 5.2} {
		got := filterByItsRules(t, "growth.csv", "growth."+method+".yaml")
		wantAtMost(t, "growth, "+method, got.rmse(t, "kf.x", "truth", 0), limit)
	}
}

const trackRule = "groups: [{match: '>', name: gps, model: track}]"

// haversine returns metres.
func haversine(lat1, lon1, lat2, lon2 float64) float64 {
	const radians = math.Pi / 180
	a, b := math.Sin((lat2-lat1)*radians/2), math.Sin((lon2-lon1)*radians/2)
	return 2 * 6371000 * math.Asin(math.Sqrt(a*a+math.Cos(lat1*radians)*math.Cos(lat2*radians)*b*b))
}

func (c columns) positionError() float64 {
	return rms(5, len(c["true_lat"]), func(i int) float64 {
		return haversine(c["gps.lat"][i].Estimate, c["gps.lon"][i].Estimate, c["true_lat"][i].Value, c["true_lon"][i].Value)
	})
}

func (c columns) distance() float64 { return c["gps.distance"][len(c["gps.distance"])-1].Estimate }

func TestAccuracyOfTracks(t *testing.T) {
	city := filterRows(t, "gps_car_nagoya.csv", trackRule, nil)
	wantAtMost(t, "Nagoya, position in m", city.positionError(), 13)
	wantAtMost(t, "Nagoya, speed in m/s", city.rmse(t, "gps.speed", "true_speed", 5), 3)

	phone := filterRows(t, "gps_car_phone_may.csv", trackRule, nil)
	wantAtMost(t, "a phone, position in m", phone.positionError(), 1.2)
	wantAtMost(t, "a phone, speed in m/s", phone.rmse(t, "gps.speed", "true_speed", 5), 0.53)
	wantAtMost(t, "a phone, the error of the distance in %", 100*math.Abs(phone.distance()/40152-1), 1)

	worst := 0.0
	for seed := range uint64(10) {
		rng := rand.New(rand.NewPCG(seed, 14))
		var north, east float64
		jumping := filterRows(t, "gps_car_phone_may.csv", trackRule, func(row int, r *record.Reading) {
			if row%25 == 24 && r.Field == "lat" {
				degrees := 200 * math.Pow(50, rng.Float64()) / 111_195
				north, east = math.Sincos(2 * math.Pi * rng.Float64())
				east *= degrees / math.Cos(r.Value*math.Pi/180)
				r.Value += north * degrees
			} else if row%25 == 24 && r.Field == "lon" {
				r.Value += east
			}
		})
		worst = max(worst, jumping.positionError())
	}
	wantAtMost(t, "a phone with jumps, position in m", worst, 2)
	wantAtMost(t, "parked, distance in m", filterRows(t, "gps_parked_west.csv", trackRule, nil).distance(), 3)

	bike := filterRows(t, "gps_bike_berlin.csv", trackRule, nil)
	t.Logf("a bicycle goes %.0f m, and its speed differs from the receiver's by %.2f m/s",
		bike.distance(), bike.rmse(t, "gps.speed", "gps_speed", 5))
	if d := bike.distance(); d < 9354*0.95 || d > 11896 {
		t.Error("that does not lie between what the receiver's speed and its raw fixes give")
	}
}

func fuseRule(members, more string) string {
	return fmt.Sprintf("groups: [{match: '>', name: fused, model: fuse, of: [%s], %s}]", members, more)
}

func TestAccuracyOfFusion(t *testing.T) {
	for _, c := range []struct {
		file, rule, truth string
		limit             float64
	}{
		{"fuse_temp_epa", fuseRule("a, b, c", ""), "truth", 1.52},
		{"fuse_pm25_epa", fuseRule("a, b, c", ""), "truth", 3.82},
		{"fuse_ozone_epa", fuseRule("a, b, c", "trust: a"), "truth", 4.5},
		{"fuse_pm25_purpleair_a", fuseRule("a, b", ""), "b", 1.6},
	} {
		wantAtMost(t, c.file, filterRows(t, c.file+".csv", c.rule, nil).rmse(t, "fused", c.truth, 50), c.limit)
	}
	sound := filterRows(t, "fuse_temp_epa.csv", fuseRule("a, b, c", ""), nil)["fused"]
	for _, member := range []string{"a", "b", "c"} {
		var moves []float64
		for from := len(sound)/2 - 12; from <= len(sound)/2+12; from++ {
			held := math.NaN()
			stuck := filterRows(t, "fuse_temp_epa.csv", fuseRule("a, b, c", ""), func(row int, r *record.Reading) {
				if r.Field == member && row <= from && !math.IsNaN(r.Value) {
					held = r.Value
				} else if r.Field == member && row > from {
					r.Value = held
				}
			})["fused"]
			moves = append(moves, rms(from, len(sound), func(i int) float64 { return stuck[i].Estimate - sound[i].Estimate }))
		}
		wantAtMost(t, "the move when "+member+" sticks, at the worst hour of a day", slices.Max(moves), 0.35)
	}
}

func TestDriftFiresAtMostOnceOnRealSensors(t *testing.T) {
	for _, file := range []string{"fuse_temp_epa", "fuse_pm25_epa", "fuse_ozone_epa"} {
		for _, more := range []string{"", "trust: a"} {
			set, err := rules.Parse(fuseRule("a, b, c", more))
			Must(t, err)
			series, fired := fleet.New(fleet.Settings{Rules: set, HasEvents: true}), 0.0
			count := func(r *record.Record) {
				if r.Kind == record.EventKind && r.Event.Kind == "drift" && r.Event.IsFiring {
					fired++
				}
			}
			path := fielddata.Path(t, "data/groups/"+file+".csv")
			Must(t, datafile.ReadRows(path, datafile.Options{}, func(row []record.Reading) error {
				series.ProcessRow(row, count)
				return nil
			}))
			wantAtMost(t, "drifts in "+file+" "+more, fired, 1)
		}
	}
}

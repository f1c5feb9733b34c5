package mqtt

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// quantity is the keys of an announcement that say what a series measures.
type quantity struct {
	StateClass  string `json:"state_class"`
	DeviceClass string `json:"device_class,omitempty"`
	Unit        string `json:"unit_of_measurement,omitempty"`
	Decimals    int    `json:"suggested_display_precision"`
}

// unitSpellings has Home Assistant's spelling of some units of SenML.
var unitSpellings = map[string]string{"Cel": "°C", "%RH": "%", "m3": "m³", "l": "L"}

// deviceClasses has the units that can mean only one thing. The energy dashboard needs these classes.
var deviceClasses = map[string]string{"Wh": "energy", "kWh": "energy", "MWh": "energy", "W": "power", "kW": "power"}

// follow takes a result's unit. The decimals only rise, so that a series is announced just a few times.
func (q *quantity) follow(r *record.Result) {
	unit := cmp.Or(unitSpellings[r.Unit], r.Unit)
	if unit != q.Unit {
		q.Unit = unit
		q.Decimals = 0
	}
	if record.IsFinite(r.Estimate) {
		q.Decimals = max(q.Decimals, decimalsOf(r))
	}
}

// decimalsOf goes as far as the first digit of the error, but not much further than the sensor itself does.
func decimalsOf(r *record.Result) int {
	const usualMost, most = 3, 8
	decimals := usualMost
	if size := math.Abs(r.Estimate); size > 0 && size < 0.1 && r.Variance > 0 {
		decimals = min(most, 1-int(math.Floor(math.Log10(max(size, math.Sqrt(r.Variance))))))
	}
	if r.Variance > 0 {
		decimals = min(decimals, -int(math.Floor(math.Log10(r.Variance)/2)))
	} else {
		decimals = min(decimals, decimalsWritten(r.Estimate))
	}
	if record.IsFinite(r.Value) {
		decimals = min(decimals, decimalsWritten(r.Value)+1)
	}
	return max(decimals, 0)
}

func decimalsWritten(v float64) int {
	const digits = 12 // Any further ones are errors of the arithmetic.
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	_, decimals, _ := strings.Cut(strconv.FormatFloat(rounded, 'f', -1, 64), ".")
	return len(decimals)
}

// classify takes from the rules whether the series is a total.
func (q *quantity) classify(set *rules.Set, sensor, field string) {
	isTotal := set.IsTotal(sensor, field)
	q.StateClass = "measurement"
	if isTotal {
		q.StateClass = "total_increasing"
	}
	q.DeviceClass = deviceClasses[q.Unit]
	if isTotal != (q.DeviceClass == "energy") {
		q.DeviceClass = "" // Home Assistant refuses an energy that is no total, and a power that is one.
	}
}

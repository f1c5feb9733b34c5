//go:build accuracy

package accuracy

import (
	"math"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

func TestAWaterMeterThatSendsZeros(t *testing.T) {
	totals := filterRows(t, "../corpus/spiky_home_water_counter.csv",
		"groups: [{match: '>', name: m, model: meter, of: value}]", nil)["m.total"]
	wantAtMost(t, "the total's error, in percent", 100*math.Abs(totals[len(totals)-1].Estimate/215_997-1), 0.5)
}

func TestADewPointAgainstAWeatherStationsOwn(t *testing.T) {
	all := filterRows(t, "../files/jena_mpi_roof_2024.csv", `groups:
  - match: ">"
    name: dew
    model: formula
    let: {t: T (degC), h: rh (%)}
    formula: 243.12 / (17.62 / (ln(h/100) + 17.62*t/(243.12+t)) - 1)`, nil)
	var errors []float64
	for i, r := range all["dew"] {
		errors = append(errors, math.Abs(r.Estimate-all["Tdew (degC)"][i].Value))
	}
	slices.Sort(errors)
	wantAtMost(t, "the dew point's median error, in °C", errors[len(errors)/2], 0.05)
}

func TestForecastsOnTheCorpus(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "python3", fielddata.Path(t, "score-forecast"), Processor(t)).Output()
	Must(t, err)
	t.Logf("\n%s", out)
	_, means, _ := strings.Cut(string(out), "\nall ")
	const rival, band, sharp = 1, 2, 3
	figures := fielddata.Numbers(strings.Fields(means))
	wantAtMost(t, "the error over that of the best rival", figures[rival], 0.96)
	wantAtMost(t, "the interval score over that of persistence", figures[sharp], 0.88)
	wantAtMost(t, "how far the band is from holding 95.5%", math.Abs(figures[band]-0.955), 0.015)
}

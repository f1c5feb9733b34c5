//go:build accuracy

// Package accuracy scores the program, with default settings, on the real series and the cases of FIELD_DATA.
package accuracy

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

func TestAccuracyOnTheCorpus(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "python3", fielddata.Path(t, "score"), Processor(t), "-v").Output()
	Must(t, err)
	t.Logf("\n%s", out)
	const predict, harm, denoise, despike, band = 0, 1, 2, 3, 4
	series, hasMeans := 0, false
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		name := words[0]
		f := append(fielddata.Numbers(words[1:]), 0, 0, 0) // A noisy series has only the first two figures.
		if name == "all" {
			hasMeans = true
			isGood := f[predict] <= 0.875 && f[harm] <= 0.915 && f[denoise] <= 0.73 && f[despike] <= 0.85
			if !isGood || !(f[band] >= 0.93 && f[band] <= 0.97) {
				t.Errorf("a mean misses its target: %s", line)
			}
		} else if strings.Contains(name, "_") {
			series++
			doesNoHarm := f[harm] <= 1.05 || strings.HasPrefix(name, "spiky_")
			if !doesNoHarm || !(f[denoise] <= 1.10 && f[despike] <= 1.30) {
				t.Errorf("a series misses a limit: %s", line)
			}
		}
	}
	if series == 0 || !hasMeans {
		t.Error("the scores were not understood")
	}
}

// filtered returns the values and the estimates of a sequence.
func filtered(t *testing.T, name string) (values, estimates []float64) {
	path := filepath.Join(t.TempDir(), "results.csv")
	out := Run(t, nil, "", "filter", fielddata.Path(t, "cases/sequences/"+name+".csv")).OK(t)
	Must(t, os.WriteFile(path, []byte(out), 0o600))
	table := fielddata.Table(t, path)
	return fielddata.Numbers(table["value"]), fielddata.Numbers(table["estimate"])
}

func TestAccuracyWithAFrequentFaultCode(t *testing.T) {
	values, estimates := filtered(t, "frequent-85")
	var sound, near int
	for i, value := range values {
		if value != 85 {
			sound++
			if math.Abs(estimates[i]-value) <= 1 {
				near++
			}
		}
	}
	if sound == 0 || 100*near < 95*sound {
		t.Errorf("%d of %d estimates are near their reading", near, sound)
	}
}

func TestAccuracyOnSequences(t *testing.T) {
	// Each case counts some event, and says how near the estimate must be at each reading: +Inf for no demand.
	noDemand := math.Inf(1)
	for name, c := range map[string]struct {
		isEvent   func(before, now float64) bool
		tolerance func(events, since int, value float64) float64
	}{
		"run-of-127": {
			func(before, now float64) bool { return before == -127 && now != -127 },
			func(events, since int, _ float64) float64 { return choose(events > 0 && since == 0, 1, noDemand) },
		},
		"kettle": {
			func(before, now float64) bool { return before < 1000 && now > 1000 },
			func(events, since int, v float64) float64 { return choose(events >= 4 && since == 1, v/10, noDemand) },
		},
		"counter-midnight": {
			func(before, now float64) bool { return now < before },
			func(events, since int, _ float64) float64 { return choose(events > 0 && since >= 1, 0.05, noDemand) },
		},
		"setpoint": {
			func(before, now float64) bool { return now != before },
			func(events, _ int, _ float64) float64 { return choose(events >= 2, 0, noDemand) },
		},
	} {
		values, estimates := filtered(t, name)
		var events, since, checked int
		for i := 1; i < len(values); i++ {
			since++
			if c.isEvent(values[i-1], values[i]) {
				events++
				since = 0
			}
			tolerance := c.tolerance(events, since, values[i])
			if tolerance != noDemand {
				checked++
			}
			if !(math.Abs(estimates[i]-values[i]) <= tolerance) {
				t.Errorf("%s: reading %d is %v, and its estimate %v", name, i, values[i], estimates[i])
			}
		}
		if checked == 0 {
			t.Errorf("%s: nothing was checked", name)
		}
	}
}

func choose(condition bool, yes, no float64) float64 {
	if condition {
		return yes
	}
	return no
}

//go:build deploy && packages

package deploy

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

// Go fuses a multiplication with an addition on arm64, and not on amd64, so the last digits may differ.
func TestArm64GivesTheSameResults(t *testing.T) {
	const mostErrors = 0.01
	files := []string{filepath.Join(Root(), "examples", "boiler.csv")}
	if folder := os.Getenv("FIELD_DATA"); folder != "" {
		corpus, _ := filepath.Glob(filepath.Join(folder, "data", "corpus", "*_*.csv"))
		files = append(files, corpus...)
	}
	table := func(program string, args ...string) [][]string {
		rows, err := csv.NewReader(strings.NewReader(RunProgram(t, program, nil, "", args...).OK(t))).ReadAll()
		Must(t, err)
		return rows
	}
	qemu := Installed(t, "qemu-aarch64-static")
	var results, unequal int
	var worst float64
	for _, file := range files {
		want := table(os.Getenv("AMD64"), "filter", file)
		got := table(qemu, "-L", "/usr/aarch64-linux-gnu", os.Getenv("ARM64"), "filter", file)
		Must(t, Unless(len(got) == len(want), "%s: %d rows, and not %d", file, len(got), len(want)))
		number := func(row []string, name string) float64 {
			v, _ := strconv.ParseFloat(row[slices.Index(want[0], name)], 64)
			return v
		}
		status := slices.Index(want[0], "status")
		for i := 1; i < len(want); i++ {
			results++
			apart := math.Abs(number(got[i], "estimate") - number(want[i], "estimate"))
			// An exact series has no error, so its estimate's own last digits stand in.
			apart /= max(math.Sqrt(number(want[i], "variance")), 1e-9*math.Abs(number(want[i], "estimate")), 1e-300)
			if apart > 0 {
				unequal++
			}
			worst = max(worst, apart)
			if got[i][status] != want[i][status] || !(apart <= mostErrors) {
				t.Errorf("%s:\narm64 %v\namd64 %v", file, got[i], want[i])
				break
			}
		}
	}
	t.Logf("of %d results in %d files, %d estimates differ, by at most %.2g of their error",
		results, len(files), unequal, worst)
}

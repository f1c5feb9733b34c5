// Package fielddata finds, for tests, the real sensor data that is kept outside the repository.
package fielddata

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

// Path returns a file below FIELD_DATA, and skips the test if that is unset.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("FIELD_DATA")
	if dir == "" {
		t.Skip("FIELD_DATA is not set")
	}
	return filepath.Join(dir, name)
}

// Table reads a plain CSV into columns of text by name.
func Table(t testing.TB, path string) map[string][]string {
	t.Helper()
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	rows, err := csv.NewReader(f).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	columns := map[string][]string{}
	for _, row := range rows[1:] {
		for i, cell := range row {
			columns[rows[0][i]] = append(columns[rows[0][i]], cell)
		}
	}
	return columns
}

// Numbers parses a column. A cell that is no number is NaN.
func Numbers(column []string) []float64 {
	numbers := make([]float64, len(column))
	for i, cell := range column {
		var err error
		numbers[i], err = strconv.ParseFloat(cell, 64)
		if err != nil {
			numbers[i] = math.NaN()
		}
	}
	return numbers
}

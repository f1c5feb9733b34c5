package erase

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"fleetfilter/internal/labels"
	"fleetfilter/internal/record"
)

// stock is what a pipeline holds of the sensors that match.
type stock struct {
	sensors       map[string]bool
	kindsBySeries map[record.Name][]string // of its events
	inputs        []storedSubject
	outputs       []storedSubject
	hasBatches    bool
	rows          map[string]uint64 // by table
	labelled      int
}

func newStock() *stock {
	return &stock{sensors: map[string]bool{}, kindsBySeries: map[record.Name][]string{}, rows: map[string]uint64{}}
}

// addSeries takes the kind of one of the series' events, or else an empty one.
func (s *stock) addSeries(name record.Name, kind string) {
	s.sensors[name.Sensor] = true
	kinds := s.kindsBySeries[name]
	if kind != "" && !slices.Contains(kinds, kind) {
		kinds = append(kinds, kind)
	}
	s.kindsBySeries[name] = kinds
}

func (j *Job) takeStock(ctx context.Context) (*stock, error) {
	found := newStock()
	for _, find := range []func(context.Context, *stock) error{j.findInputs, j.findOutputs, j.findRows, j.findLabels} {
		if err := find(ctx, found); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (j *Job) findLabels(ctx context.Context, found *stock) error {
	table, _, err := labels.Load(ctx, j.Store)
	for sensor := range table.Rows() {
		if j.matches(sensor) {
			found.sensors[sensor] = true
			found.labelled++
		}
	}
	return err
}

func (s *stock) someSensors() string {
	const most = 10
	names := slices.Sorted(maps.Keys(s.sensors))
	text := strings.Trim(fmt.Sprintf("%q", names[:min(len(names), most)]), "[]")
	if len(names) > most {
		text += fmt.Sprintf(" and %d more", len(names)-most)
	}
	return text
}

func (s *stock) print(out io.Writer, pattern string) {
	if len(s.sensors) == 0 {
		fmt.Fprintf(out, "no sensor matches %q; the pattern is on sensors, without their fields\n", pattern)
		return
	}
	fmt.Fprintf(out, "%d sensors match %q: %s\n", len(s.sensors), pattern, s.someSensors())
	fmt.Fprintf(out, "  %d series, with their filters and anything retained on MQTT\n", len(s.kindsBySeries))
	for _, table := range slices.Sorted(maps.Keys(s.rows)) {
		fmt.Fprintf(out, "  %d rows of %s\n", s.rows[table], table)
	}
	fmt.Fprintf(out, "  the stored messages of %d input and %d output subjects\n", len(s.inputs), len(s.outputs))
	fmt.Fprintf(out, "  the labels of %d sensors\n", s.labelled)
}

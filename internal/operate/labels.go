package operate

import (
	"bufio"
	"context"
	"fmt"
	"io"

	"fleetfilter/internal/labels"
	"fleetfilter/internal/offline/datafile"
	"fleetfilter/internal/record"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
)

// StoreLabels replaces a pipeline's labels by those of a file. A file with a mistake changes nothing.
func StoreLabels(ctx context.Context, s *settings.Settings, path string, o datafile.Options, out io.Writer) error {
	text, sensors, err := readLabels(path, o)
	if err != nil {
		return err
	}
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return err
	}
	if err := store.PutBlob(ctx, state.LabelsBlob, []byte(text)); err != nil {
		return fmt.Errorf("storing the labels: %w", err)
	}
	fmt.Fprintf(out, "the labels of %d sensors are stored\n", sensors)
	if s.IsDatabaseOff() {
		return nil
	}
	if err := mirrorLabels(ctx, s, store); err != nil {
		o.Notice("the view sensors lacks them until a worker can copy them, because " + err.Error())
	}
	return nil
}

func readLabels(path string, o datafile.Options) (text string, sensors int, err error) {
	var table *labels.Builder
	err = datafile.ReadTexts(path, labels.SensorColumn, o, func(line int, cells []string) (err error) {
		if table != nil {
			return table.Add(line, cells)
		}
		table, err = labels.NewBuilder(cells)
		return err
	})
	if err != nil {
		return "", 0, err
	}
	text, sensors, err = table.Text()
	if err != nil {
		return "", 0, fmt.Errorf("%s: %w", path, err)
	}
	return text, sensors, nil
}

func mirrorLabels(ctx context.Context, s *settings.Settings, store state.Store) error {
	db, err := servers.ConnectDatabase(ctx, s)
	if err != nil {
		return err
	}
	defer db.Close()
	return labels.Mirror(ctx, store, db)
}

// PrintLabels prints a pipeline's labels as CSV, which StoreLabels can read again.
func PrintLabels(ctx context.Context, store state.Store, out io.Writer) error {
	table, _, err := labels.Load(ctx, store)
	if err != nil {
		return err
	}
	buffer := bufio.NewWriter(out)
	var line []byte
	printRow := func(sensor string, values []string) {
		line = record.AppendCSVText(line[:0], sensor)
		for _, value := range values {
			line = record.AppendCSVText(append(line, ','), value)
		}
		line = append(line, '\n')
		_, _ = buffer.Write(line) // Flush returns the first error.
	}
	printRow(labels.SensorColumn, table.Names())
	for sensor, values := range table.Rows() {
		printRow(sensor, values)
	}
	return buffer.Flush()
}

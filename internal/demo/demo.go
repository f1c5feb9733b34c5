// Package demo feeds a worker from a simulated plant, and says how well it filters.
package demo

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
)

// Demo is a plant, and the worker that filters its readings.
type Demo struct {
	Worker *worker.Worker
	Plant  *simulate.Plant

	sent  int // readings
	score score
}

const welcome = `A simulated plant is sending noisy readings. Six of its sensors are sick: find them.

  Dashboard   http://%s
  Query       %[2]s sql "SELECT sensor, field, value, estimate FROM latest ORDER BY 1, 2"
  Send more   %[2]s simulate --sensors 100
  Health      %[2]s status

Ctrl-C stops it. Errors are against the known truth, in units of each sensor's noise.

`

// Run sends the plant's readings, and prints how the filter does, until ctx ends.
func (d *Demo) Run(ctx context.Context, s *settings.Settings) error {
	store := d.Worker.Store()
	began := time.Now()
	sub, err := store.Broker.Conn.Subscribe(store.Broker.Pipeline.Prefix(record.Filtered)+"demo.>", d.measure)
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }()
	second, err := firstSecond(ctx, store, began)
	if err != nil {
		return err
	}
	if err := storeLabels(ctx, store); err != nil {
		return err
	}
	fmt.Printf(welcome, s.HTTPAddr, os.Args[0])
	send := func(sensor string, payload []byte) {
		// Like a real device, the plant does not notice a reading that is lost.
		_ = store.Broker.Conn.Publish(store.Broker.Pipeline.Named(record.Raw, sensor), payload)
	}
	for elapsed := 1; ; elapsed++ {
		for second <= time.Now().Unix() {
			d.sent += d.Plant.Messages(second, send)
			second++
		}
		untilNextSecond := time.Second - time.Duration(time.Now().Nanosecond())
		if !health.Sleep(ctx, untilNextSecond) {
			return nil
		}
		if isReportDue(elapsed) {
			d.report(ctx, began)
		}
	}
}

// storeLabels gives the plant its labels, unless the user has stored any.
func storeLabels(ctx context.Context, store state.Store) error {
	if digest, err := store.BlobDigest(ctx, state.LabelsBlob); err != nil || digest != "" {
		return err
	}
	table, err := labels.NewBuilder(simulate.PlantLabels[0])
	if err != nil {
		return err
	}
	for line, row := range simulate.PlantLabels[1:] {
		if err := table.Add(line, row); err != nil {
			return err
		}
	}
	text, _, err := table.Text()
	if err != nil {
		return err
	}
	return store.PutBlob(ctx, state.LabelsBlob, []byte(text))
}

// firstSecond returns the Unix time of the first readings to send. It leaves out those that an earlier run has sent.
func firstSecond(ctx context.Context, store state.Store, now time.Time) (int64, error) {
	second := now.Add(-simulate.PlantHistory).Unix()
	boiler := store.Broker.Pipeline.Named(record.Raw, "demo.boiler")
	last, _, err := store.Broker.LastInput(ctx, boiler)
	if err != nil {
		return 0, err
	}
	if last == nil {
		return second, nil
	}
	return max(second, last.Time.Unix()+1), nil
}

// isReportDue gives an early report and frequent ones in the first minute, when someone is likely to be watching.
func isReportDue(seconds int) bool {
	if seconds <= 60 {
		return seconds == 3 || seconds%5 == 0
	}
	return seconds%30 == 0
}

func (d *Demo) measure(m *nats.Msg) {
	if result, err := record.ParseResult(m.Data); err == nil {
		d.score.add(d.Plant, &result)
	}
}

func (d *Demo) report(ctx context.Context, since time.Time) {
	stored := "none yet"
	if db := d.Worker.Database(); db != nil {
		tables := query.Tables{Conn: db, Pipeline: d.Worker.Store().Broker.Pipeline}
		rows, err := tables.CountResults(ctx, "demo.", since)
		if err == nil {
			stored = fmt.Sprint(rows)
		}
	}
	results, rawError, filteredError := d.score.read()
	fmt.Printf("readings in %d   results out %d   rows stored %s   raw error %.2f   filtered error %.2f\n",
		d.sent, results, stored, rawError, filteredError)
}

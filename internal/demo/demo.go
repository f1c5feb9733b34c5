// Package demo feeds a worker from a simulated plant, and says how well it filters.
package demo

import (
	"context"
	"fmt"
	"math"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/health"
	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/worker"
)

type Demo struct {
	Worker *worker.Worker
	Plant  *simulate.Plant
	sent   int

	mu            sync.Mutex
	results       int
	raw, filtered float64 // sums of squared errors
	measured      float64
}

func (d *Demo) Run(ctx context.Context, s *settings.Settings) error {
	store := d.Worker.Store()
	began := time.Now()
	sub, err := store.Conn.Subscribe(store.Pipeline.Prefix(record.Filtered)+"demo.>", d.measure)
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }()
	second := began.Add(-simulate.PlantHistory).Unix()
	boiler := store.Pipeline.Prefix(record.Part) + "*." + store.Pipeline.Named(record.Raw, "demo.boiler")
	last, err := store.Last(ctx, store.Input, boiler)
	if err != nil {
		return err
	}
	if last != nil {
		second = max(second, last.Time.Unix()+1) // An earlier run has sent the readings up to then.
	}
	fmt.Printf(`A simulated plant is sending noisy readings. Six of its sensors are sick: find them.

  Dashboard   http://%s
  Query       %[2]s sql "SELECT sensor, field, value, estimate FROM latest ORDER BY 1, 2"
  Send more   %[2]s simulate --sensors 100
  Health      %[2]s status

Ctrl-C stops it. Errors are against the known truth, in units of each sensor's noise.

`, s.HTTPAddr, os.Args[0])
	for tick := 1; ; tick++ {
		for ; second <= time.Now().Unix(); second++ {
			d.sent += d.Plant.Messages(second, func(sensor string, payload []byte) {
				// Like a real device, the plant does not notice a reading that is lost.
				_ = store.Conn.Publish(store.Pipeline.Named(record.Raw, sensor), payload)
			})
		}
		if !health.Sleep(ctx, time.Second-time.Duration(time.Now().Nanosecond())) {
			return nil
		}
		if tick == 3 || tick%5 == 0 && tick <= 60 || tick%30 == 0 {
			d.report(ctx, began)
		}
	}
}

func (d *Demo) measure(m *nats.Msg) {
	r, err := record.ParseResult(m.Data)
	if err != nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.results++
	if raw, filtered, ok := d.Plant.Errors(&r); ok {
		d.raw += raw * raw
		d.filtered += filtered * filtered
		d.measured++
	}
}

func (d *Demo) report(ctx context.Context, since time.Time) {
	stored := "none yet"
	if db := d.Worker.Database(); db != nil {
		tables := query.Tables{Conn: db, Pipeline: d.Worker.Store().Pipeline}
		rows, err := tables.CountResults(ctx, "demo.", since)
		if err == nil {
			stored = fmt.Sprint(rows)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	fmt.Printf("readings in %d   results out %d   rows stored %s   raw error %.2f   filtered error %.2f\n",
		d.sent, d.results, stored, math.Sqrt(d.raw/max(d.measured, 1)), math.Sqrt(d.filtered/max(d.measured, 1)))
}

//go:build bench

package bench

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/simulate"
	. "fleetfilter/test/testbed"
)

func TestStorage(t *testing.T) {
	for _, variant := range []string{"readings", "batches", "auto"} {
		t.Run(variant, func(t *testing.T) { measureStorage(t, variant, time.Second) })
	}
	for _, variant := range []string{"readings", "auto"} {
		t.Run(variant+" once a minute", func(t *testing.T) { measureStorage(t, variant, time.Minute) })
	}
}

func measureStorage(t *testing.T, variant string, interval time.Duration) {
	const n = 500_000
	p := newPipeline(t, variant)
	next := simulate.Walks{
		Sensors: 1000, Q: 0.01, R: 1, Seed: 1, Prefix: "sim.", Start: time.Unix(1780272000, 0), Interval: interval,
	}.Generator()
	publisher, err := p.NewPublisher()
	Must(t, err)
	for range n {
		s := next()
		s.Value = math.Round(s.Value*1000) / 1000
		Must(t, publisher.Publish(&nats.Msg{Subject: "sensors.raw." + s.Sensor, Data: s.Payload()}))
	}
	Must(t, publisher.Wait(t.Context()))
	w := p.Worker()
	awaitStored(p, n, w)
	p.Run("sql", "OPTIMIZE TABLE readings FINAL")
	// The rollups are projections, and so lie within the parts.
	row := p.Run("sql", "SELECT round(sum(bytes_on_disk) / sum(rows), 1) FROM system.parts "+
		"WHERE active AND table = 'readings'")
	fmt.Printf("%s: bytes of an input message %d, of a result %d, of a row %s",
		t.Name(), p.InfoOf(p.Input).State.Bytes/n, p.InfoOf(p.Output).State.Bytes/n, row)
}

package worker

import (
	"context"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// AddInlet makes a way in known to the ticks, so that its outage is no silence. It must be called before Run.
func (w *Worker) AddInlet(isCutOff func() bool) { w.inlets = append(w.inlets, isCutOff) }

// tick stores the ticks by which partitions find silent series.
func (w *Worker) tick(ctx context.Context) {
	// One round does not wait for the last, or a shard that is down would leave gaps in the others' ticks.
	var storing sync.WaitGroup
	defer storing.Wait()
	for health.Sleep(ctx, record.TickPeriod) {
		b := w.Store().Broker
		layout := b.Layout()
		// While the connection is down a tick would wait in the client, and come late.
		if !w.hasEvents.Load() || !b.Conn.IsConnected() || layout.Step >= broker.Draining {
			continue
		}
		isCutOff := slices.ContainsFunc(w.inlets, func(isInletCutOff func() bool) bool { return isInletCutOff() })
		for _, shard := range b.Shards(layout.Current) {
			// A tick that is lost is a gap, which is just what an outage must leave.
			storing.Go(func() { _ = w.storeTick(ctx, shard, isCutOff) })
		}
	}
}

func (w *Worker) storeTick(ctx context.Context, b *broker.Broker, isCutOff bool) error {
	ctx, cancel := context.WithTimeout(ctx, record.TickPeriod)
	defer cancel()
	input, err := b.Info(ctx, b.Input)
	if err != nil {
		return err
	}
	if input.State.LastSeq == 0 && b.Shard.Since == 0 {
		return nil // Before the pipeline's first message there is no series that could be silent.
	}
	tick := &nats.Msg{Subject: b.TickAddress(w.config.Shape.Partitions), Data: []byte(record.TickListening)}
	if isCutOff || broker.IsNearlyFull(input) || broker.IsSourceCutOff(input) {
		tick.Data = []byte(record.TickCutOff)
	}
	_, err = b.Publish(ctx, b.Input, tick)
	return err
}

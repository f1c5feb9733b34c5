package simulation

import (
	"context"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/shards"
	"fleetfilter/internal/state"
)

const mostShards = 3

// configureStreams gives them the director's shape. The caller has the world's lock.
func (d *director) configureStreams() {
	for _, config := range d.names.Configs(d.shape) {
		config.AllowBatchPublish = d.hasFastBatches
		d.jetStream.configure(config)
	}
}

func (d *director) layoutSubject() string { return "$KV." + d.names.Shared + ".layout" }

// storedLayout returns the newest, which the streams may have yet to follow. The caller has the world's lock.
func (d *director) storedLayout() broker.Layout {
	key := d.jetStream.streams["KV_"+d.names.Shared].get(broker.Lookup{Last: d.layoutSubject()})
	if key == nil {
		return d.shape.Layout
	}
	var layout broker.Layout
	_ = json.Unmarshal(key.Data, &layout) // One that is misread leaves the pipeline stuck, which is reported.
	return layout
}

func (d *director) layout() (layout broker.Layout) {
	d.locked(func() { layout = d.storedLayout() })
	return layout
}

// beginChange does what `processor setup` and the servers' operator do, at one instant.
func (d *director) beginChange() {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	layout := &d.shape.Layout
	another := 1 + (layout.Current.Count()+d.dice.IntN(mostShards-1))%mostShards
	layout.Next = broker.NewGeneration(another)
	layout.Step = broker.Awaiting
	layout.Revision++
	data, _ := json.Marshal(layout) // A Layout always encodes.
	d.jetStream.streams["KV_"+d.names.Shared].store(&nats.Msg{Subject: d.layoutSubject(), Data: data})
	d.configureStreams()
}

// mappedTo returns the generation that gets a reading. For as long as the old one listens, some still reach that.
// The caller has the world's lock.
func (d *director) mappedTo() broker.Generation {
	layout := d.shape.Layout
	if layout.Step == broker.Awaiting && d.dice.IntN(3) == 0 {
		return layout.Current
	}
	return layout.Wanted()
}

// steward takes a change through its steps until the worker ends. Both workers do, though one would be enough.
func (d *director) steward(w *worker) {
	for health.Sleep(w.life, upTo(d.world.dice(w.name, "steward"), 400*time.Millisecond)) {
		shape, err := d.ensure(w)
		if err != nil || !shape.Layout.IsChanging() {
			continue
		}
		next := shape.Layout
		if next.Step == broker.Awaiting {
			next.Step++
		} else {
			next, err = shards.Handover{Store: w.store, Shape: shape, Roster: d.rosterFor(w)}.Step(w.life)
		}
		if err == nil && next.Step != shape.Layout.Step {
			_ = w.store.Broker.SwapLayout(w.life, next) // The next round goes on from whatever is stored.
		}
	}
}

// ensure stands for broker.Ensure, which needs more of a server than the model has.
func (d *director) ensure(w *worker) (broker.Shape, error) {
	return request(w.life, w.process, "ensure", func(*rand.Rand) (broker.Shape, error) {
		layout := d.storedLayout()
		if layout.Revision != d.shape.Layout.Revision {
			d.shape.Layout = layout
			d.configureStreams()
		}
		return d.shape, nil
	})
}

func (d *director) rosterFor(w *worker) func(context.Context) (state.Roster, error) {
	return func(ctx context.Context) (state.Roster, error) {
		return request(ctx, w.process, "roster", func(*rand.Rand) (state.Roster, error) {
			return state.Roster{Workers: maps.Clone(d.roster.Workers)}, nil
		})
	}
}

// wait lets time pass, in which the workers look at the layout now and then.
func (d *director) wait(duration time.Duration) {
	for d.HasShards && duration > 0 {
		step := min(duration, upTo(d.dice, 300*time.Millisecond))
		time.Sleep(step)
		duration -= step
		d.beat()
	}
	time.Sleep(duration)
}

// beat writes the roster. A frozen worker drops out of it at once, and so a change goes on behind its back.
func (d *director) beat() {
	synctest.Wait()
	layout := d.layout()
	listed := map[string]state.Worker{}
	for _, w := range d.workers {
		var isFrozen bool
		d.locked(func() { isFrozen = time.Now().Before(w.frozenUntil) })
		if isFrozen {
			continue
		}
		d.follow(w, layout)
		var entry state.Worker
		if layout.Step >= broker.Stopping && w.crew.isIdle() {
			entry.LetGoAt = layout.Revision
		}
		listed[w.name] = entry
	}
	d.locked(func() { d.roster.Workers = listed })
	synctest.Wait() // The director may strike at this very instant.
}

func (d *director) follow(w *worker, layout broker.Layout) {
	if layout.Revision == w.layout.Revision {
		return
	}
	isNewGeneration := !layout.Current.Is(w.layout.Current)
	w.layout = layout
	if isNewGeneration {
		w.crew.stop()
		d.startCrew(w)
	}
	if layout.Step == broker.Draining {
		for _, stage := range w.crew.stages {
			stage.Finish()
		}
	}
	d.assign(w, w.units, w.hasSinkUnit)
}

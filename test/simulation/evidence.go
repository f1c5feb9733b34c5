package simulation

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
)

// calmDown ends all mishaps, and waits for one worker to finish the work. A pipeline that never does is stuck.
func (d *director) calmDown() error {
	const limit = time.Minute
	d.locked(func() {
		d.mishaps = 0
		d.tears = 0
	})
	d.assignAll(d.workers[0])
	d.assign(d.workers[1], nil, false)
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		d.wait(500 * time.Millisecond)
		layout := d.layout()
		if !layout.IsChanging() && d.haveMarkersPassed(layout.Current) && d.areTablesLevel(layout) {
			return nil
		}
	}
	return fmt.Errorf("the pipeline is stuck in %+v: %q", d.layout(), d.workers[0].board.Problems())
}

// isAsleep reports whether a partition is that of the groups in the released streams, and has nothing to do.
func (d *director) isAsleep(store state.Store, n int) bool {
	if store.Broker.Shard.IsSharded() || n != broker.GroupPartition(d.config.Shape.Partitions) {
		return false
	}
	head, revision, err := store.Head(context.Background(), n)
	return !d.workers[0].rules.HasGroupsAcross() && err == nil && (!revision.Found || head.IsAsleep)
}

// observer is a connection that belongs to no worker.
func (d *director) observer() state.Store {
	return state.Store{Broker: broker.New(connection{process: d.newProcess("")}, pipeline)}
}

// haveMarkersPassed reports whether all markers are past the input.
// A marker whose batch was stored short does not count, since its owner has yet to send the rest.
func (d *director) haveMarkersPassed(g broker.Generation) bool {
	for _, b := range d.observer().Broker.Shards(g) {
		store := state.Store{Broker: b}
		var lastInput uint64
		d.locked(func() { lastInput = uint64(len(d.jetStream.streams[b.Input].messages)) })
		for _, n := range b.Shard.Partitions(d.config.Shape.Partitions) {
			if d.isAsleep(store, n) {
				continue
			}
			marker, _, err := store.TrustedMarker(context.Background(), n)
			if err != nil || marker.Position.Seq <= lastInput {
				return false
			}
		}
	}
	return true
}

// allShards returns those that have results, oldest generation first.
func (d *director) allShards(layout broker.Layout) (all []*broker.Broker) {
	for _, g := range layout.Readable() {
		all = append(all, d.names.Shards(g)...)
	}
	return all
}

// areTablesLevel reports whether the tables have as many rows as the streams have records.
func (d *director) areTablesLevel(layout broker.Layout) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	records := 0
	for _, b := range d.allShards(layout) {
		for _, m := range d.jetStream.streams[b.Output].messages {
			records += bytes.Count(m.Data, []byte(`"received"`))
		}
	}
	return len(d.tables.all()) >= records
}

// check gives what the servers hold to the checker of the tests on real servers.
func (d *director) check() error {
	faults, err := d.observer().Faults(context.Background())
	isReordered := false
	for _, fault := range faults {
		isReordered = isReordered || fault.Kind == state.OutputReordered
		if !slices.Contains(d.allowed, fault.Kind) {
			err = errors.Join(err, fmt.Errorf("a false fault, %s: %s", fault.Kind, fault.Detail))
		}
	}
	whole := &checker.Evidence{Forgets: d.forgets}
	for _, set := range d.ruleSets {
		whole.Rules = append(whole.Rules, set.Text)
	}
	for _, b := range d.allShards(d.layout()) {
		part, err := d.evidenceOf(b)
		if err != nil {
			return err
		}
		part.Reordered = isReordered
		whole.Parts = append(whole.Parts, part)
	}
	return errors.Join(whole.Check(), err)
}

func (d *director) evidenceOf(b *broker.Broker) (*checker.Evidence, error) {
	e := &checker.Evidence{
		Pipeline: pipeline, Shard: b.Shard, Partitions: d.config.Shape.Partitions, MaxRecord: maxPayload / 2,
		ListsByName: d.config.Shape.ListsByName(), Table: []checker.Record{},
	}
	for _, m := range d.jetStream.streams[b.Input].messages {
		e.Input = append(e.Input, asMessage(&m))
	}
	for _, m := range d.jetStream.streams[b.Output].messages {
		if err := e.AddOutput(asMessage(&m)); err != nil {
			return nil, err
		}
	}
	published := map[record.Origin][]byte{}
	for _, r := range e.Output {
		origin, _ := record.ParseOrigin(r.JSON)
		published[origin] = r.JSON
	}
	for _, row := range d.tables.all() {
		if row.isOf(b.Shard) {
			e.Table = append(e.Table, checker.Record{JSON: published[row.Origin], OutSeq: row.OutSeq})
		}
	}
	return e, nil
}

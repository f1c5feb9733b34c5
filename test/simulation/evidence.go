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
	d.assign(d.workers[0], []int{0, 1}, true)
	d.assign(d.workers[1], nil, false)
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		time.Sleep(500 * time.Millisecond)
		if d.haveMarkersPassed() && d.areTablesLevel() {
			return nil
		}
	}
	return fmt.Errorf("the pipeline is stuck: %q", d.workers[0].board.Problems())
}

func (d *director) isGroupPartitionAwake() bool {
	head, revision, err := d.observer().Head(context.Background(), partitions+1)
	return d.workers[0].rules.HasGroupsAcross() || err != nil || revision.Found && !head.IsAsleep
}

// observer is a connection that belongs to no worker.
func (d *director) observer() state.Store {
	return state.Store{Broker: broker.New(connection{process: &process{world: d.world}}, pipeline)}
}

// haveMarkersPassed reports whether all markers are past the input.
// A marker whose batch was stored short does not count, since its owner has yet to send the rest.
func (d *director) haveMarkersPassed() bool {
	running := partitions + 1
	if d.isGroupPartitionAwake() {
		running++
	}
	var lastInput uint64
	d.locked(func() { lastInput = uint64(len(d.jetStream.streams[d.names.Input].messages)) })
	for n := range running {
		marker, _, err := d.observer().TrustedMarker(context.Background(), n)
		if err != nil || marker.Position.Seq <= lastInput {
			return false
		}
	}
	return true
}

// areTablesLevel reports whether the tables have as many rows as the stream has records.
func (d *director) areTablesLevel() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	output := d.jetStream.streams[d.names.Output]
	records := 0
	for _, m := range output.messages {
		records += bytes.Count(m.Data, []byte(`"received"`))
	}
	return len(d.tables.all()) >= records
}

// check gives what the servers hold to the checker of the tests on real servers.
func (d *director) check() error {
	e := &checker.Evidence{Pipeline: pipeline, Partitions: partitions, MaxRecord: maxPayload / 2, Forgets: d.forgets}
	for _, set := range ruleSets {
		e.Rules = append(e.Rules, set.Text)
	}
	for _, m := range d.jetStream.streams[d.names.Input].messages {
		e.Input = append(e.Input, asMessage(&m))
	}
	for _, m := range d.jetStream.streams[d.names.Output].messages {
		if err := e.AddOutput(asMessage(&m)); err != nil {
			return err
		}
	}
	e.Table = d.tableRecords(e.Output)

	faults, err := d.observer().Faults(context.Background())
	for _, fault := range faults {
		e.Reordered = e.Reordered || fault.Kind == state.OutputReordered
		if !slices.Contains(d.allowed, fault.Kind) {
			err = errors.Join(err, fmt.Errorf("a false fault, %s: %s", fault.Kind, fault.Detail))
		}
	}
	return errors.Join(e.Check(), err)
}

func (d *director) tableRecords(output []checker.Record) []checker.Record {
	published := map[record.Origin][]byte{}
	for _, r := range output {
		origin, _ := record.ParseOrigin(r.JSON)
		published[origin] = r.JSON
	}
	records := []checker.Record{}
	for _, row := range d.tables.all() {
		records = append(records, checker.Record{JSON: published[row.Origin], OutSeq: row.OutSeq})
	}
	return records
}

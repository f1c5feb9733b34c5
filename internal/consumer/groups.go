package consumer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// The members of a group across sensors lie in different partitions. So one more partition, the group partition, reads
// their messages too, in the stream's order, and publishes only such groups' results. It goes with partition 0.
//
// While the rules have no such group, it sleeps: nobody holds it, and it has neither a feed nor a fresh marker.
//
// With several shards it has one of its own, whose input stream copies the members' messages. There it never sleeps.

func (c *Config) groupPartition() int { return broker.GroupPartition(c.Shape.Partitions) }

// canSleep reports whether a partition is one that may sleep.
func (c *Config) canSleep(n int) bool { return n == c.groupPartition() && !c.shard().IsSharded() }

// errAsleep ends a claim of the group partition that has nothing to do.
var errAsleep = errors.New("the rules have no group across sensors")

func (r *recovery) newFleet(settings fleet.Settings) *fleet.Fleet {
	f := fleet.New(settings)
	f.Partition = r.p.n
	f.Partitions = r.Shape.Partitions
	f.Shard = r.shard().Mark()
	f.Role = fleet.OfSensors
	if r.p.n == r.groupPartition() {
		f.Role = fleet.AcrossSensors
	}
	return f
}

// isAsleep reports whether the head shows a group partition with nothing to go on from.
func (r *recovery) isAsleep() bool {
	return r.canSleep(r.p.n) && (!r.headRevision.Found || r.p.head.IsAsleep)
}

// canWake reports whether the marker agrees with that. If it does not, a checkpoint has been lost.
func (r *recovery) canWake() bool {
	return r.p.fence == 0 || r.marker.IsWaking || r.headRevision.Found && r.marker.Edits <= r.p.head.Edits
}

// wake starts the group partition empty.
func (r *recovery) wake(ctx context.Context) error {
	// If another worker has woken it since the head was read, the marker is that one's, and must not be skipped.
	if err := r.confirmHead(ctx); err != nil {
		return err
	}
	start, err := r.wakingPosition(ctx)
	if err != nil {
		return err
	}
	p := r.p
	// It went to sleep with all its records stored. But whoever has begun to wake it may yet leave a torn batch.
	if r.marker.IsWaking {
		p.floor = cmp.Or(r.marker.Floor, p.fence)
	}
	r.marker = state.Marker{
		Epoch: r.marker.Epoch, Edits: max(r.marker.Edits, p.head.Edits), IsWaking: true,
		Forgot: max(r.marker.Forgot, p.head.Forgot), // A request that has been carried out must not count again.
	}
	r.hasMarker = false
	r.isInexact = start.Seq > 1
	if err := r.startEmpty(ctx); err != nil {
		return err
	}
	p.start, _, err = r.Store.Broker.Locate(ctx, r.Store.Broker.Input, start)
	p.published = p.start
	return err
}

// wakingPosition returns the end of the input, or its start in a pipeline that has filtered nothing yet.
func (r *recovery) wakingPosition(ctx context.Context) (broker.Position, error) {
	if r.marker.IsWaking {
		return r.marker.Position, nil // An earlier claim has chosen it, and was cut short.
	}
	head, _, headErr := r.Store.Head(ctx, 0)
	marker, _, markerErr := r.Store.Marker(ctx, 0)
	isNew := errors.Join(headErr, markerErr) == nil && max(head.Position.Seq, marker.Position.Seq) <= 1
	if isNew && !r.headRevision.Found {
		return broker.Position{}, nil
	}
	// The end must be newer than the marker that was read. An older one could lie before results that are published.
	input, err := r.Store.Broker.Info(ctx, r.Store.Broker.Input)
	if err != nil {
		return broker.Position{}, err
	}
	return broker.End(input), nil
}

// memberFilters returns the subjects on which the members' messages are stored, or none if reading all costs less.
func (f *feed) memberFilters(inputSubjects []string) (filters []string) {
	const mostFilters = 256
	pipeline := f.Store.Broker.Pipeline
	anyPartition := f.Store.Broker.InAnyPartition("")
	for _, sensor := range f.partitions[0].fleet.Rules().MemberSensors() {
		// Only a name whose every special character is a percent sign can be a subject as it is.
		if plain := strings.ReplaceAll(sensor, "%", "_"); record.Escape(plain) != plain {
			continue
		}
		filters = append(filters, anyPartition+pipeline.Prefix(record.Raw)+sensor)
		if slices.ContainsFunc(inputSubjects, func(pattern string) bool { return record.Match(pattern, sensor) }) {
			filters = append(filters, anyPartition+sensor)
		}
	}
	if len(filters) == 0 || len(filters) > mostFilters {
		return nil
	}
	return append(filters, anyPartition+pipeline.TickSubject())
}

package state

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
)

// survey adds to a Status what the shards' streams and buckets show.
type survey struct {
	*Status
	store  Store
	shape  broker.Shape
	roster *Roster
}

// awaitedAt says what a change of the number of shards waits for at each step.
var awaitedAt = map[broker.Step]string{
	broker.Awaiting: "every NATS server to map the readings to the new streams",
	broker.Draining: "the workers to finish the old inputs, and to checkpoint them",
	broker.Stopping: "the workers to let go of the old partitions",
	broker.Ending:   "a worker to end the old outputs",
	broker.Copying:  "a worker to copy the checkpoints",
}

func (v *survey) addShards(ctx context.Context) error {
	layout := v.shape.Layout
	for _, b := range v.store.Broker.Shards(layout.Current) {
		err := v.addShard(ctx, Store{Broker: b})
		if err != nil && !b.Shard.IsSharded() {
			return err
		}
		if err != nil {
			v.problem("%s: %v", b.Shard.Name(), err) // The others may be at work, and are still shown.
		}
	}
	slices.SortFunc(v.Partitions, func(a, b PartitionStatus) int { return cmp.Compare(a.Partition, b.Partition) })
	v.Sink.Owner = v.roster.Leases[SinkUnit]
	if v.Sink.Owner == "" && v.wantsSink() {
		v.problem("the sink has no owner")
	}
	if layout.IsChanging() {
		v.Change = &Change{From: layout.Current.Count(), To: layout.Next.Count(), Awaited: awaitedAt[layout.Step]}
	}
	for _, g := range layout.Retired {
		for _, b := range v.store.Broker.Shards(g) {
			err := v.addRetired(ctx, Store{Broker: b})
			if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
				v.problem("a retired stream: %v", err)
			}
		}
	}
	return nil
}

func (v *survey) wantsSink() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(v.Workers)), func(w Worker) bool { return !w.NoSink })
}

func (v *survey) addShard(ctx context.Context, s Store) error {
	shard := s.Broker.Shard
	input, err := s.Broker.Info(ctx, s.Broker.Input)
	if err != nil {
		return err
	}
	output, err := s.Broker.Info(ctx, s.Broker.Output)
	if err != nil {
		return err
	}
	own := ShardStatus{Shard: shard.Number, InputServer: broker.Leader(input), OutputServer: broker.Leader(output)}
	for _, n := range shard.Partitions(v.shape.Partitions) {
		p, isAwake, err := v.partition(ctx, s, n, input)
		if err != nil {
			return err
		}
		if isAwake {
			v.Partitions = append(v.Partitions, p)
			own.Owner, own.Holds = p.Owner, p.Holds
			own.Lag = max(own.Lag, p.Lag)
		}
	}
	v.Lag += own.Lag
	v.addRoom(ctx, s, input, output)
	own.Sink.Owner = v.roster.Leases[v.roster.SinkUnitOf(shard, v.shape.Layout)]
	own.Sink.Lag, err = s.sinkLag(ctx, output)
	v.Sink.Lag += own.Sink.Lag
	if shard.IsSharded() {
		v.Shards = append(v.Shards, own)
	}
	return err
}

// partition reports false for the group partition while it sleeps.
func (v *survey) partition(ctx context.Context, s Store, n int,
	input *jetstream.StreamInfo) (p PartitionStatus, isAwake bool, err error) {
	shard, partitions := s.Broker.Shard, v.shape.Partitions
	p = PartitionStatus{Partition: n, Owner: v.roster.Leases[UnitsOf(shard.Generation, partitions).UnitOf(n, partitions)]}
	switch n {
	case broker.WildcardPartition(partitions):
		p.Holds = HoldsWildcards
	case broker.GroupPartition(partitions):
		p.Holds = HoldsGroups
	}
	p.Stopped = slices.ContainsFunc(v.Faults, func(f Fault) bool { return f.Stopped && f.Where == PartitionName(n) })
	head, rev, err := s.Head(ctx, n)
	if IsUnread(err) {
		return p, false, err
	}
	hasHead := err == nil && rev.Found
	if p.Holds == HoldsGroups && !shard.IsSharded() && !p.Stopped && (!hasHead || head.IsAsleep) {
		return p, false, nil
	}
	if hasHead {
		p.CheckpointAge = new(max(0, input.TimeStamp.Sub(rev.Time).Seconds()))
		p.Series = head.Series
		p.Forgot = head.Forgot
		p.Forgotten = head.Forgotten
	}
	p.Lag = v.Workers[p.Owner].Lag
	if shard.IsSharded() {
		p.Lag = v.Workers[p.Owner].ShardLags[shard.Number]
	}
	if p.Owner == "" || p.Stopped {
		marker, _, _ := s.Marker(ctx, n) // If the marker cannot be read, the head's position is shown.
		p.Lag = behind(input, broker.Later(head.Position, marker.Position))
	}
	if p.Owner == "" && len(v.Workers) > 0 && n < partitions {
		v.problem("partition %d has no owner", n)
	}
	return p, true, nil
}

// addRoom looks for an input that refuses publishers, and for streams that only the account's limit would stop.
func (v *survey) addRoom(ctx context.Context, s Store, input, output *jetstream.StreamInfo) {
	if broker.IsNearlyFull(input) {
		v.problem("stream %s is at its limit, and refuses new input: %s", s.Broker.Input, broker.FullAdvice)
	}
	if output.Config.MaxBytes > 0 || s.Broker.Shard.Number > 0 {
		return
	}
	// A user who may not see the account's limits gets no warning.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	generation := s.Broker.Shard.Generation
	held := (input.State.Bytes + output.State.Bytes) * uint64(generation.Count()) // Shards are about alike.
	account, err := s.Broker.Account(ctx, output.Config.Replicas, held)
	if err == nil && account.Limit > 0 {
		v.Warnings = append(v.Warnings, fmt.Sprintf(
			"the NATS account holds %s, and the streams have no limit of their own, "+
				"so a full account can tear a batch of results; "+
				"`STREAM_MAX_BYTES=%dMB processor setup` prevents that",
			humanize.Bytes(uint64(account.Limit)), account.SuggestedMaxBytes(generation)/humanize.MByte))
	}
}

// addRetired counts what the tables still lack of a retired shard, and finds input that came too late to be filtered.
func (v *survey) addRetired(ctx context.Context, s Store) error {
	input, err := s.Broker.Info(ctx, s.Broker.Input)
	if err != nil {
		return err
	}
	if input.State.Msgs > 0 && input.State.LastTime.UnixNano() >= s.Broker.Shard.Until {
		v.problem("the retired stream %s has messages from after its end, which no worker filters; "+
			"publish them again, and delete that stream", s.Broker.Input)
	}
	output, err := s.Broker.Info(ctx, s.Broker.Output)
	if err != nil {
		return err
	}
	lag, err := s.sinkLag(ctx, output)
	v.Sink.Lag += lag
	return err
}

func (s Store) sinkLag(ctx context.Context, output *jetstream.StreamInfo) (uint64, error) {
	progress, _, err := s.Progress(ctx)
	if IsUnread(err) {
		return 0, err
	}
	return behind(output, progress.Done), nil
}

// behind counts the messages from a position to a stream's end.
func behind(stream *jetstream.StreamInfo, p broker.Position) uint64 {
	if p.Stream != broker.Identity(stream) {
		p.Seq = 1
	}
	end := stream.State.LastSeq + 1
	return end - min(max(p.Seq, stream.State.FirstSeq), end)
}

package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// Shard is a set of partitions with an input stream, an output stream and a bucket of their own.
// Partition n is in the shard n mod Shards. One more shard, numbered after the last, holds the groups across sensors.
// A generation that is not sharded has only the shard 0, which holds everything.
type Shard struct {
	Generation
	Number int
}

// IsOfGroups reports whether it is the shard of the groups across sensors.
func (s Shard) IsOfGroups() bool { return s.IsSharded() && s.Number == s.Shards }

// Mark returns the shard as its records name it.
func (s Shard) Mark() record.Shard {
	if !s.IsSharded() {
		return 0
	}
	return record.InShard(s.Number)
}

// Name returns the shard as messages name it. It is empty unless there are several.
func (s Shard) Name() string {
	switch {
	case !s.IsSharded():
		return ""
	case s.IsOfGroups():
		return "the groups' shard"
	}
	return fmt.Sprintf("shard %d of %d", s.Number, s.Shards)
}

// Qualify adds the shard to the name of one of its parts, such as "sink".
func (s Shard) Qualify(part string) string {
	if !s.IsSharded() {
		return part
	}
	return part + " of " + s.Name()
}

// Two partitions are numbered after the last. The first takes the subjects with a literal wildcard, which a stream
// cannot partition, and a mapping can. So only a generation that is not sharded has it.

// WildcardPartition returns the number of the first.
func WildcardPartition(partitions int) int { return partitions }

// GroupPartition returns the number of the second, which gives the results of the groups across sensors.
func GroupPartition(partitions int) int { return partitions + 1 }

// Partitions lists those of the shard, in a pipeline with so many.
func (s Shard) Partitions(partitions int) (own []int) {
	if s.IsOfGroups() {
		return []int{GroupPartition(partitions)}
	}
	for n := s.Number; n < partitions; n += s.Count() {
		own = append(own, n)
	}
	if !s.IsSharded() {
		own = append(own, WildcardPartition(partitions), GroupPartition(partitions))
	}
	return own
}

// ShardOf returns the shard that holds a partition, in a pipeline with so many.
func (g Generation) ShardOf(partition, partitions int) Shard {
	if g.IsSharded() && partition >= partitions {
		return Shard{Generation: g, Number: g.Shards}
	}
	return Shard{Generation: g, Number: partition % g.Count()}
}

// In returns a broker on the same connection whose streams, bucket and subjects are those of a shard.
func (b *Broker) In(shard Shard) *Broker {
	in := *b
	in.Shard = shard
	in.Results = b.Pipeline
	in.inputPrefix = b.Pipeline.Prefix(record.Part)
	suffix := ""
	if shard.IsSharded() {
		in.Results = record.Pipeline(fmt.Sprintf("%s%d.%d", b.Pipeline.Prefix(record.ShardOut), shard.Shards, shard.Number))
		in.inputPrefix = b.Pipeline.Numbered(record.ShardIn, shard.Shards) + "."
		suffix = fmt.Sprintf("_%dOF%d", shard.Number, shard.Shards)
	}
	if shard.IsOfGroups() {
		suffix = fmt.Sprintf("_GROUPS_OF%d", shard.Shards)
	}
	in.Input = b.Pipeline.Store("RAW" + suffix)
	in.Output = b.Pipeline.Store("OUT" + suffix)
	in.State = b.Pipeline.Store("STATE" + suffix)
	return &in
}

// Shards returns a broker for each shard of a generation, by number. That of the groups is the last.
func (b *Broker) Shards(g Generation) []*Broker {
	all := b.SensorShards(g)
	if g.IsSharded() {
		all = append(all, b.In(Shard{Generation: g, Number: g.Shards}))
	}
	return all
}

// SensorShards is Shards without that of the groups, so that each input is one that devices publish to.
func (b *Broker) SensorShards(g Generation) (all []*Broker) {
	for number := range g.Count() {
		all = append(all, b.In(Shard{Generation: g, Number: number}))
	}
	return all
}

// Streams lists the shard's own. The released bucket is not among them, since it also holds what all shards share.
func (b *Broker) Streams() []string {
	if !b.Shard.IsSharded() {
		return []string{b.Input, b.Output}
	}
	return []string{b.Input, b.Output, "KV_" + b.State}
}

// PartitionPrefix returns what stands before a subject that the input stream has stored for a partition.
func (b *Broker) PartitionPrefix(partition int) string {
	return b.inputPrefix + strconv.Itoa(partition) + "."
}

// InAnyPartition returns the filter that finds a subject in the input stream.
func (b *Broker) InAnyPartition(subject string) string { return b.inputPrefix + "*." + subject }

// Partition splits a subject of the input stream into its partition and the subject that it was published on.
// One that the server has left as it was belongs to the wildcard partition.
func (b *Broker) Partition(stored string, partitions int) (n int, subject string) {
	rest, isPartitioned := strings.CutPrefix(stored, b.inputPrefix)
	digits, subject, hasSubject := strings.Cut(rest, ".")
	if isPartitioned && hasSubject {
		n, err := strconv.Atoi(digits)
		isKnown := n >= 0 && n < partitions || n == GroupPartition(partitions) && b.Shard.IsOfGroups()
		if err == nil && isKnown {
			return n, subject
		}
	}
	return WildcardPartition(partitions), stored
}

// TickPartition returns the partition under which the input stream has its ticks.
func (b *Broker) TickPartition(partitions int) int {
	if !b.Shard.IsSharded() {
		return record.PartitionOf(b.Pipeline.TickSubject(), partitions)
	}
	return b.Shard.Partitions(partitions)[0]
}

// TickAddress returns where to publish so that the input stream stores a tick. No mapping covers ticks.
func (b *Broker) TickAddress(partitions int) string {
	if !b.Shard.IsSharded() {
		return b.Pipeline.TickSubject()
	}
	return b.PartitionPrefix(b.TickPartition(partitions)) + b.Pipeline.TickSubject()
}

// EndSubject returns that of the last message of an output stream whose generation has given way.
func (b *Broker) EndSubject() string { return b.Results.Prefix(record.Marker) + "end" }

// PublishInput stores a sensor's message in whichever input stream the server has for it.
func (b *Broker) PublishInput(ctx context.Context, m *nats.Msg) error {
	ack, err := b.Server.Request(ctx, m)
	if err == nil && (!strings.HasPrefix(ack.Stream, b.In(Shard{}).Input) || ack.Sequence == 0) {
		err = fmt.Errorf("%s was not stored", m.Subject)
	}
	return b.explainInput(err)
}

// explainInput is explain for a sensor's message, whose stream the server chooses.
func (b *Broker) explainInput(err error) error {
	released := b.In(Shard{}).Input
	if !b.Layout().Current.IsSharded() {
		return b.explain(released, err)
	}
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse) {
		return fmt.Errorf("no stream takes the message: its shard is down, or the server lacks the mapping (%w)", err)
	}
	return b.explain(released+"_*", err)
}

// LastInput returns the last message that was published on a subject, or nil, and the shard that has it.
func (b *Broker) LastInput(ctx context.Context, subject string) (*Stored, *Broker, error) {
	layout := b.Layout()
	for _, g := range slices.Backward(layout.All()) {
		shard := b.In(Shard{Generation: g})
		if g.IsSharded() {
			partitions := int(b.known.partitions.Load())
			shard = b.In(g.ShardOf(record.PartitionOf(subject, partitions), partitions))
		}
		m, err := shard.Last(ctx, shard.Input, shard.InAnyPartition(subject))
		if errors.Is(err, jetstream.ErrStreamNotFound) && !g.Is(layout.Current) {
			continue
		}
		if m != nil || err != nil {
			return m, shard, err
		}
	}
	return nil, nil, nil
}

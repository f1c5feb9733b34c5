package testbed

import (
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// AwaitShape returns the pipeline's shape once no change of its shards is under way.
func (p *Pipeline) AwaitShape() (shape broker.Shape) {
	p.T.Helper()
	Eventually(p.T, 2*Patience, func() (err error) {
		shape, err = p.Shape(p.T.Context())
		return Unless(err == nil && !shape.Layout.IsChanging(), "the layout is %+v (%v)", shape.Layout, err)
	})
	return shape
}

// Drain waits until every partition is past its input's present end, and then each sink past its output's.
func (p *Pipeline) Drain() {
	p.T.Helper()
	layout := p.AwaitShape().Layout
	p.Drained = map[string]uint64{}
	for _, b := range p.Shards(layout.Current) {
		if b.Shard.IsOfGroups() {
			Eventually(p.T, Patience, func() error {
				hasAll, err := b.HasCopiedAll(p.T.Context())
				return Unless(hasAll, "the members are still being copied (%v)", err)
			})
		}
		p.drainInput(b)
	}
	if p.DB == nil {
		return
	}
	for _, g := range layout.Readable() {
		for _, b := range p.Shards(g) {
			p.drainOutput(b)
		}
	}
}

func (p *Pipeline) drainInput(b *broker.Broker) {
	p.T.Helper()
	input := p.InfoOf(b.Input)
	Eventually(p.T, 2*Patience, func() error {
		now, err := p.Info(p.T.Context(), b.Input)
		if err != nil {
			return err
		}
		// A source may still be copied, or the stream made again. Only ticks may lie beyond the end.
		hasMore, err := p.hasReadingAfter(now, input.State.LastSeq)
		if err != nil {
			return err
		}
		if hasMore || broker.Identity(now) != broker.Identity(input) {
			input = now
		}
		return p.haveMarkersPassed(b, input)
	})
	p.Drained[b.Input] = input.State.LastSeq
}

func (p *Pipeline) drainOutput(b *broker.Broker) {
	p.T.Helper()
	output := p.InfoOf(b.Output)
	Eventually(p.T, 2*Patience, func() error {
		progress, _, err := state.Store{Broker: b}.Progress(p.T.Context())
		isDone := progress.Done.Stream == broker.Identity(output) && progress.Done.Seq > output.State.LastSeq
		return Unless(err == nil && isDone, "the sink of %s is at %+v of %d (%v)",
			b.Output, progress.Done, output.State.LastSeq, err)
	})
}

// InfoOf waits until a stream answers.
func (p *Pipeline) InfoOf(stream string) (info *jetstream.StreamInfo) {
	p.T.Helper()
	Eventually(p.T, 2*Patience, func() (err error) {
		info, err = p.Info(p.T.Context(), stream)
		return err
	})
	return info
}

// IsTick reports whether a message of the input stream is a tick.
func (p *Pipeline) IsTick(m *broker.Message) bool {
	return strings.HasSuffix(m.Subject, "."+p.Pipeline.TickSubject())
}

func (p *Pipeline) hasReadingAfter(input *jetstream.StreamInfo, end uint64) (bool, error) {
	for seq := input.State.LastSeq; seq > end; seq-- {
		m, err := p.Next(p.T.Context(), input.Config.Name, ">", seq)
		if err != nil || m != nil && !p.IsTick(&broker.Message{Subject: m.Subject}) {
			return true, err
		}
	}
	return false, nil
}

func (p *Pipeline) haveMarkersPassed(b *broker.Broker, input *jetstream.StreamInfo) error {
	shape, _ := broker.ShapeOf(input)
	set, err := rules.Load(p.Setting("RULES_FILE"))
	hasGroups := err == nil && set.HasGroupsAcross()
	for _, n := range b.Shard.Partitions(shape.Partitions) {
		if isAsleep := n == broker.GroupPartition(shape.Partitions) && !hasGroups && !b.Shard.IsSharded(); isAsleep {
			continue
		}
		marker, _, err := state.Store{Broker: b}.TrustedMarker(p.T.Context(), n)
		if err != nil || marker.Position.Stream != broker.Identity(input) || marker.Position.Seq <= input.State.LastSeq {
			return fmt.Errorf("partition %d is at %d of %d (%v)", n, marker.Position.Seq, input.State.LastSeq, err)
		}
	}
	return nil
}

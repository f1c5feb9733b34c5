package shards

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// A mapping is part of each server's own configuration, which no client can read. So the prober connects to every
// server that it knows, and has each trace what it would do with some readings. Nothing is delivered or stored.

const (
	// probesPerPattern makes it unlikely that a mapping with another number of partitions agrees on them all.
	probesPerPattern = 16
	probeTimeout     = time.Second
)

// prober keeps a connection to each server.
type prober struct {
	broker *broker.Broker
	peers  broker.Peers
}

// finding is what a server does with the probes.
type finding struct {
	server   string
	mappedTo map[string]string // by the subject of a probe; empty if the server leaves that as it is
	err      error             // why it could not be asked
}

// fits reports whether the server sends all probes to a generation's streams.
func (f finding) fits(b *broker.Broker, shape broker.Shape, g broker.Generation) bool {
	for _, subject := range probeSubjects(b.Pipeline, shape) {
		want := ""
		if g.IsSharded() {
			want = b.In(broker.Shard{Generation: g}).PartitionPrefix(record.PartitionOf(subject, shape.Partitions)) + subject
		}
		if f.mappedTo[subject] != want {
			return false
		}
	}
	return true
}

func probeSubjects(pipeline record.Pipeline, shape broker.Shape) (subjects []string) {
	for _, pattern := range inputPatterns(pipeline, shape) {
		for i := range probesPerPattern {
			tokens := strings.Split(pattern, ".")
			for at, token := range tokens {
				name := "probe" + strconv.Itoa(i*len(tokens)+at)
				switch token {
				case "*":
					tokens[at] = name
				case ">":
					tokens[at] = name + strings.Repeat(".more", i%3)
				}
			}
			subjects = append(subjects, strings.Join(tokens, "."))
		}
	}
	return slices.Compact(subjects)
}

// probe asks all servers at once, and returns their findings in the order of their names.
func (p *prober) probe(ctx context.Context, shape broker.Shape) []finding {
	subjects := probeSubjects(p.broker.Pipeline, shape)
	ignore := func(*nats.Conn, *nats.Subscription, error) {} // A probe that is refused shows in its trace.
	peers := p.peers.Connect(p.broker.Conn, ignore)
	findings := make([]finding, len(peers))
	var asking sync.WaitGroup
	for i, peer := range peers {
		f := &findings[i]
		f.server = peer.Name
		if peer.Conn == nil {
			f.err = errors.New("it cannot be reached")
			continue
		}
		asking.Go(func() { f.mappedTo, f.err = trace(ctx, peer.Conn, subjects) })
	}
	asking.Wait()
	return findings
}

func (p *prober) close() { p.peers.Close() }

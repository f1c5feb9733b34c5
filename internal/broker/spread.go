package broker

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
)

// A stream's leader does most of its work, so shards gain only if their leaders are on different servers.

// CreateSpread makes the inputs and outputs of a new generation on a cluster, with their leaders spread.
// It does its best, and leaves to Ensure whatever fails.
//
// The cluster puts a stream with one replica on the server with the most room, and so all on the same one.
// So the streams begin with more replicas. When Ensure takes those away, the leader's stays.
func (b *Broker) CreateSpread(ctx context.Context, g Generation, shape Shape) {
	if !g.IsSharded() || b.Conn.ConnectedClusterName() == "" {
		return
	}
	widths := []int{shape.Replicas}
	if shape.Replicas == 1 {
		widths = []int{5, 4, 3, 2}
	}
	for _, shard := range b.SensorShards(g) {
		for _, name := range []string{shard.Input, shard.Output} {
			for len(widths) > 0 && !shard.createWide(ctx, name, shape, widths[0]) {
				widths = widths[1:]
			}
		}
	}
	const rounds, pause = 25, 200 * time.Millisecond
	for range rounds {
		hasTried, err := b.SpreadLeaders(ctx, g)
		if len(widths) == 0 || err == nil && !hasTried || !health.Sleep(ctx, pause) {
			return
		}
	}
}

func (b *Broker) createWide(ctx context.Context, name string, shape Shape, replicas int) (isMade bool) {
	config := b.configure(jetstream.StreamConfig{Name: name}, shape)
	config.Replicas = replicas
	_, err := b.JS.CreateStream(ctx, config)
	if err != nil {
		slog.Debug("a stream cannot begin with so many replicas", "stream", name, "replicas", replicas, "cause", err)
	}
	return err == nil
}

// SpreadLeaders moves the leaders of a generation's streams to other replicas, if that spreads them better.
// It reports whether it has tried to move any.
func (b *Broker) SpreadLeaders(ctx context.Context, g Generation) (hasTried bool, err error) {
	var inputs, outputs []seat
	shards := b.SensorShards(g)
	for _, shard := range shards {
		input, err := b.Info(ctx, shard.Input)
		if err != nil {
			return false, err
		}
		output, err := b.Info(ctx, shard.Output)
		if err != nil {
			return false, err
		}
		inputs = append(inputs, seatOf(input))
		outputs = append(outputs, seatOf(output))
	}
	inputLeaders, outputLeaders := chooseLeaders(inputs, outputs)
	move := func(stream string, now seat, leader string) {
		if leader != now.leader {
			hasTried = true
			err = cmp.Or(err, b.stepDown(ctx, stream, leader))
		}
	}
	for i, shard := range shards {
		move(shard.Input, inputs[i], inputLeaders[i])
		move(shard.Output, outputs[i], outputLeaders[i])
	}
	return hasTried, err
}

func seatOf(info *jetstream.StreamInfo) seat {
	s := seat{leader: Leader(info)}
	if info.Cluster == nil {
		return s
	}
	for _, replica := range info.Cluster.Replicas {
		if replica.Current && !replica.Offline {
			s.others = append(s.others, replica.Name)
		}
	}
	return s
}

// Leader returns the name of the server that leads a stream. It is empty outside a cluster.
func Leader(info *jetstream.StreamInfo) string {
	if info.Cluster == nil || info.Cluster.Name == "" {
		return ""
	}
	return info.Cluster.Leader
}

func (b *Broker) stepDown(ctx context.Context, stream, successor string) error {
	prefix := apiPrefix(b.domain)
	// Texts always encode.
	body, _ := json.Marshal(map[string]any{"placement": map[string]string{"preferred": successor}})
	_, err := b.Server.Request(ctx, &nats.Msg{Subject: prefix + "STREAM.LEADER.STEPDOWN." + stream, Data: body})
	return b.explain(stream, err)
}

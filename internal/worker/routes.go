package worker

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// routes takes each shard's traffic straight to the server of a cluster that leads it.
type routes struct {
	own   *nats.Conn
	all   []*broker.Route
	peers broker.Peers
}

// add returns the broker that a shard's stage and sink are to use.
func (r *routes) add(b *broker.Broker) *broker.Broker {
	if !b.Shard.IsSharded() {
		return b
	}
	routed, route := b.Routed()
	r.own = b.Conn
	r.all = append(r.all, route)
	return routed
}

func (r *routes) keepFollowing(ctx context.Context) {
	for len(r.all) > 0 && health.Sleep(ctx, 10*time.Second) {
		r.follow(ctx)
	}
}

// follow leaves a route as it is after a failure, since any way leads to the stream.
func (r *routes) follow(ctx context.Context) {
	if len(r.all) == 0 || r.own.ConnectedClusterName() == "" {
		return
	}
	peers := r.peers.Connect(r.own, r.own.ErrorHandler())
	var following sync.WaitGroup
	for _, route := range r.all {
		following.Go(func() {
			if err := route.Follow(ctx, peers); err != nil {
				slog.Debug("the server that leads a shard is not known", "cause", err)
			}
		})
	}
	following.Wait()
}

package shards

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// The built-in server has no file to edit, so the process that runs it sets its mappings when it is told to.
// That message names only the pipeline. The mappings follow from its streams, so a stranger can do no harm with it.

const builtInSuffix = "." + record.Worker + ".mapping"

// UpdateBuiltIn has the built-in server, if that is the one, take the mappings of a pipeline that has ever had shards.
func UpdateBuiltIn(ctx context.Context, b *broker.Broker) {
	if layout := b.Layout(); layout.Revision > 0 || layout.Current.IsSharded() {
		TellBuiltIn(ctx, b)
	}
}

// TellBuiltIn has the built-in server take the mappings that the pipeline wants. It reports whether there is one.
func TellBuiltIn(ctx context.Context, b *broker.Broker) (isBuiltIn bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err := b.Conn.RequestWithContext(ctx, string(b.Pipeline)+builtInSuffix, nil)
	return err == nil
}

// ServeBuiltIn answers TellBuiltIn for all pipelines, until the connection is closed.
// Set replaces the mappings of one pipeline, which it gets as destinations by their sources.
func ServeBuiltIn(b *broker.Broker, set func(pipeline string, mappings map[string]string) error) error {
	_, err := b.Conn.Subscribe("*"+builtInSuffix, func(request *nats.Msg) {
		name := strings.TrimSuffix(request.Subject, builtInSuffix)
		if err := setMappings(broker.New(b.Server, record.Pipeline(name)), set); err != nil {
			slog.Debug("the built-in NATS takes a pipeline's mappings when it is told again", "cause", err)
		} else if strings.HasPrefix(request.Reply, "_") { // Only an inbox gets an answer.
			_ = request.Respond(nil) // The asker's timeout covers a failure.
		}
	})
	return errors.Join(err, b.Conn.Flush())
}

func setMappings(b *broker.Broker, set func(pipeline string, mappings map[string]string) error) error {
	shape, err := b.Shape(context.Background())
	if err != nil {
		return err
	}
	// A change is recorded a moment before its streams are made, and a reading that came between would be lost.
	for _, shard := range b.SensorShards(shape.Layout.Wanted()) {
		if _, err := b.Info(context.Background(), shard.Input); err != nil {
			return err
		}
	}
	mappings := map[string]string{}
	for _, m := range Mappings(b.Pipeline, shape, shape.Layout.Wanted()) {
		mappings[m.From] = m.To
	}
	return set(string(b.Pipeline), mappings)
}

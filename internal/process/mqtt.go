package process

import (
	"context"
	"log/slog"
	"slices"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
)

// addMQTT gives the worker the jobs that the settings ask for.
func (p *process) addMQTT(w *worker.Worker) {
	s, store := p.settings, w.Store()
	if s.MQTTPort != 0 {
		w.AddJob(func(ctx context.Context) { rejectSparkplug(ctx, store) })
	}
	if p.mqtt == nil {
		return
	}
	w.HasMQTT = true
	discovery := mqtt.Discovery{Patterns: s.MQTTDiscovery, Prefix: s.MQTTDiscoveryPrefix}
	own := []string{discovery.Root(store.Broker.Pipeline)}
	if prefix := s.ResultsPrefix(); prefix != "" {
		own = append(own, prefix)
		results := &mqtt.Results{
			Broker: p.mqtt, Prefix: prefix, Discovery: discovery, Store: store, Board: p.board,
			Rules: w.Rules, Labels: w.Labels,
		}
		w.AddJob(results.Run)
	}
	if len(s.MQTTTopics) > 0 {
		intake := &mqtt.Intake{
			Broker: p.mqtt, Filters: s.MQTTTopics, Own: own, Store: store, Board: p.board, AsksForBirths: s.MQTTRebirth,
		}
		w.AddJob(intake.Run)
		w.AddInlet(intake.IsCutOff)
	}
}

// rejectSparkplug passes Sparkplug messages from the built-in listener to the input, where each becomes
// a rejection that points to MQTT_URL. No stream has their subjects, so they would vanish with no word.
func rejectSparkplug(ctx context.Context, store state.Store) {
	shape, _ := store.Broker.Shape(ctx) // If it cannot be read, a message is at worst rejected twice.
	subscription, err := store.Broker.Conn.Subscribe(sparkplug.ListenerPrefix+">", func(m *nats.Msg) {
		takesIt := func(pattern string) bool { return record.Match(pattern, m.Subject) }
		if !slices.ContainsFunc(shape.InputSubjects, takesIt) {
			// The next message shows the same, so one that is lost does no harm.
			subject := store.Broker.Pipeline.Named(record.Raw, record.Cut(m.Subject, record.MaxName))
			_ = store.Broker.Conn.Publish(subject, m.Data)
		}
	})
	if err != nil {
		slog.Debug("Sparkplug messages on the built-in listener will not be noticed", "cause", err)
		return
	}
	<-ctx.Done()
	_ = subscription.Unsubscribe()
}

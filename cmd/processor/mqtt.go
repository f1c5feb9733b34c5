package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/internal/worker"
)

// mqttBroker checks the settings for MQTT. It returns nil if there are none.
func (s *settings) mqttBroker() (*mqtt.Broker, error) {
	hasWork := len(s.MQTTTopics) > 0 || s.resultsPrefix() != ""
	switch {
	case s.MQTTRebirth && len(s.MQTTTopics) == 0:
		return nil, errors.New("MQTT_SPARKPLUG_REBIRTH needs MQTT_URL and MQTT_TOPICS, such as 'spBv1.0/#'")
	case s.MQTTURL == "" && hasWork:
		return nil, errors.New("MQTT_TOPICS, MQTT_RESULTS and MQTT_DISCOVERY need a broker in MQTT_URL")
	case s.MQTTURL == "":
		return nil, nil
	case !hasWork:
		return nil, errors.New("MQTT_URL needs MQTT_TOPICS, such as 'zigbee2mqtt/+', or MQTT_RESULTS")
	}
	if err := s.checkFilters(); err != nil {
		return nil, fmt.Errorf("MQTT_TOPICS: %w", err)
	}
	b, err := mqtt.ParseURL(s.MQTTURL)
	if err != nil {
		return nil, fmt.Errorf("MQTT_URL: %w", err)
	}
	if !b.IsEncrypted() && s.MQTTCA+s.MQTTCert != "" {
		return nil, errors.New("MQTT_CA_FILE and MQTT_CERT_FILE need an MQTT_URL with mqtts:// or wss://")
	}
	b.User = cmp.Or(s.MQTTUser, b.User)
	b.Password = cmp.Or(s.MQTTPassword, b.Password)
	b.Version = s.MQTTVersion
	b.ClientID = s.MQTTClientID
	b.TLS, err = mqtt.LoadTLS(s.MQTTCA, s.MQTTCert, s.MQTTKey)
	return b, err
}

func (s *settings) checkFilters() error {
	for _, filter := range s.MQTTTopics {
		if err := mqtt.CheckFilter(filter); err != nil {
			return err
		}
		if prefix := s.resultsPrefix(); prefix != "" && mqtt.IsUnder(filter, prefix) {
			return fmt.Errorf("%q lies under MQTT_RESULTS, which is never taken in; choose another prefix", filter)
		}
	}
	return nil
}

// resultsPrefix is never empty with discovery, since Home Assistant reads the results.
func (s *settings) resultsPrefix() string {
	if len(s.MQTTDiscovery) > 0 {
		return cmp.Or(s.MQTTResults, "fleetfilter")
	}
	return s.MQTTResults
}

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
	own := []string{discovery.Root(store.Pipeline)}
	if prefix := s.resultsPrefix(); prefix != "" {
		own = append(own, prefix)
		results := &mqtt.Results{Broker: p.mqtt, Prefix: prefix, Discovery: discovery, Store: store, Board: p.board}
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
	shape, _ := store.Shape(ctx) // If it cannot be read, a message is at worst rejected twice.
	subscription, err := store.Conn.Subscribe(sparkplug.ListenerPrefix+">", func(m *nats.Msg) {
		takesIt := func(pattern string) bool { return record.Match(pattern, m.Subject) }
		if !slices.ContainsFunc(shape.InputSubjects, takesIt) {
			// The next message shows the same, so one that is lost does no harm.
			_ = store.Conn.Publish(store.Pipeline.Named(record.Raw, record.Cut(m.Subject, record.MaxName)), m.Data)
		}
	})
	if err != nil {
		slog.Debug("Sparkplug messages on the built-in listener will not be noticed", "cause", err)
		return
	}
	<-ctx.Done()
	_ = subscription.Unsubscribe()
}

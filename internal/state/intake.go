package state

import (
	"context"
	"crypto/rand"
	"strings"

	"fleetfilter/internal/broker"
)

// Intake is what one holder of the MQTT session leaves to the next.
type Intake struct {
	Holder  string   `json:"holder"`
	Filters []string `json:"filters"`           // all that the session may be subscribed to
	Version string   `json:"version,omitempty"` // of the protocol, in which the session was last held
	// Receipts are those of the last messages that were stored before Done, oldest first.
	Receipts   []byte          `json:"receipts"`
	Deliveries uint64          `json:"deliveries"` // all that the broker had made by then
	Done       broker.Position `json:"done"`       // in the released input stream
	// ShardsDone is the same in the input streams of shards, by their names.
	ShardsDone map[string]broker.Position `json:"shards_done,omitempty"`
}

func (s Store) intakeKey() key { return key{s.Broker.Shared, "mqtt.intake"} }

// Intake reads it. It is zero if it is absent or corrupt.
func (s Store) Intake(ctx context.Context) (Intake, Revision, error) {
	return read[Intake](ctx, s, s.intakeKey())
}

// SwapIntake moves it from the revision seq.
func (s Store) SwapIntake(ctx context.Context, intake Intake, seq uint64) (uint64, error) {
	return s.swap(ctx, s.intakeKey(), intake, seq)
}

type mqttClient struct {
	ID string `json:"id"`
}

// MQTTClientID returns the name of the pipeline's MQTT session. It is drawn at random
// once, so that a second installation on the same broker cannot take this one's messages.
func (s Store) MQTTClientID(ctx context.Context) (string, error) {
	client, err := update(ctx, s, key{s.Broker.Shared, "mqtt.client"}, func(client *mqttClient, _ Revision) bool {
		if client.ID != "" {
			return false
		}
		// Every broker must take up to 23 letters and digits.
		client.ID = "fleetfilter" + strings.ToLower(rand.Text()[:9])
		return true
	})
	return client.ID, err
}

package state

import (
	"encoding/json"

	"github.com/nats-io/nats.go"
)

// Any worker may find that a Sparkplug node's birth is needed, but only the one with the MQTT session can ask for it.
// So they tell that one. It is only a hint, since data that cannot be read without the birth gives the hint again.

func (s Store) birthsSubject() string { return s.WorkerSubject("births") }

// TellOfBirth says that a node's birth is wanted, or that it has come.
func (s Store) TellOfBirth(node string, isWanted bool) {
	hint, _ := json.Marshal(birthHint{node, isWanted}) // It holds only a text and a flag.
	_ = s.Broker.Conn.Publish(s.birthsSubject(), hint)
}

type birthHint struct {
	Node     string `json:"node"`
	IsWanted bool   `json:"wanted"`
}

// HearOfBirths passes on what TellOfBirth says, until stop is called. Any client may have sent the node's name.
func (s Store) HearOfBirths(hear func(node string, isWanted bool)) (stop func(), err error) {
	subscription, err := s.Broker.Conn.Subscribe(s.birthsSubject(), func(m *nats.Msg) {
		var hint birthHint
		if json.Unmarshal(m.Data, &hint) == nil {
			hear(hint.Node, hint.IsWanted)
		}
	})
	return func() { _ = subscription.Unsubscribe() }, err
}

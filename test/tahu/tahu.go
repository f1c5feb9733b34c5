// Package tahu holds Sparkplug B messages that the reference encoder, Eclipse Tahu, has written. See encode.cjs.
package tahu

import (
	_ "embed"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
)

//go:embed messages.jsonl
var lines string

// Message is one of them. Their times lie shortly before noon of 1 June 2026.
type Message struct {
	Name, Topic string
	Payload     []byte
}

// All returns them all.
func All() (all []Message) {
	for line := range strings.Lines(lines) {
		var stored struct{ Name, Topic, Hex string }
		if err := json.Unmarshal([]byte(line), &stored); err != nil {
			panic(err)
		}
		payload, err := hex.DecodeString(stored.Hex)
		if err != nil {
			panic(err)
		}
		all = append(all, Message{stored.Name, stored.Topic, payload})
	}
	return all
}

// Named returns one, which must exist.
func Named(name string) Message {
	all := All()
	return all[slices.IndexFunc(all, func(m Message) bool { return m.Name == name })]
}

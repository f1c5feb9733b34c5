package embedded

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
)

// mappingsFile keeps the mappings of pipelines with shards, so that the server has them before its first client.
// A reading that came sooner would find no stream.
const mappingsFile = "mappings.json"

// storedMappings is that file.
type storedMappings struct {
	Version    int                          `json:"v"`
	ByPipeline map[string]map[string]string `json:"pipelines"` // destinations by their sources
}

const mappingsVersion = 1

// loadMappings passes over a file that it cannot read, since each pipeline's worker has the mappings set again.
func (n *NATS) loadMappings() error {
	n.mappings = map[string]map[string]string{}
	data, err := os.ReadFile(n.mappingsPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("DATA_DIR: %w", err)
	}
	var stored storedMappings
	if json.Unmarshal(data, &stored) != nil || stored.Version != mappingsVersion {
		return nil
	}
	for pipeline, mappings := range stored.ByPipeline {
		if err := n.applyMappings(pipeline, mappings); err != nil {
			return err
		}
	}
	return nil
}

// SetMappings replaces those of one pipeline, for good. Calls must not overlap.
func (n *NATS) SetMappings(pipeline string, mappings map[string]string) error {
	if maps.Equal(mappings, n.mappings[pipeline]) {
		return nil
	}
	// The file comes first. After a crash the server must not go back to streams that have been closed meanwhile.
	next := maps.Clone(n.mappings)
	next[pipeline] = mappings
	data, _ := json.Marshal(storedMappings{Version: mappingsVersion, ByPipeline: next}) // It holds only texts.
	if err := writeSecret(n.mappingsPath, data); err != nil {
		return err
	}
	return n.applyMappings(pipeline, mappings)
}

func (n *NATS) applyMappings(pipeline string, mappings map[string]string) error {
	account := n.server.GlobalAccount()
	for from, to := range mappings {
		if err := account.AddMapping(from, to); err != nil {
			return fmt.Errorf("the mapping of %s: %w", from, err)
		}
	}
	for from := range n.mappings[pipeline] {
		if mappings[from] == "" {
			account.RemoveMapping(from)
		}
	}
	n.mappings[pipeline] = mappings
	return nil
}

package testbed

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Backup is a stream as `nats stream backup` saves it, through the server's snapshot API.
type Backup struct {
	stream      string
	description []byte
	data        []byte
}

// Streams returns the pipeline's streams in the order in which a running pipeline is backed up.
func (p *Pipeline) Streams() []string {
	p.T.Helper()
	Eventually(p.T, Patience, func() error { _, err := p.Shape(p.T.Context()); return err })
	buckets := []string{"KV_" + p.Leases, "KV_" + p.Shared}
	var outputs, inputs []string
	for _, g := range p.Layout().All() {
		// The input of the groups copies from the others, and so must not be newer than they are.
		for _, b := range slices.Backward(p.Shards(g)) {
			if g.IsSharded() {
				buckets = append(buckets, "KV_"+b.State)
			}
			outputs = append(outputs, b.Output)
			inputs = append(inputs, b.Input)
		}
	}
	return slices.Concat(buckets, outputs, inputs)
}

// apiPatience bounds one call. A cluster that is electing a leader answers none, so each step is tried again.
const apiPatience = 10 * time.Second

// BackUp takes a snapshot of each stream in turn.
func (p *Pipeline) BackUp(streams ...string) []Backup {
	p.T.Helper()
	backups := make([]Backup, len(streams))
	for i, stream := range streams {
		Eventually(p.T, 2*Patience, func() (err error) {
			backups[i], err = p.snapshot(stream)
			return err
		})
	}
	return backups
}

func (p *Pipeline) snapshot(stream string) (Backup, error) {
	backup := Backup{stream: stream}
	chunks, err := p.Conn.SubscribeSync(p.Conn.NewInbox())
	if err != nil {
		return backup, err
	}
	defer func() { _ = chunks.Unsubscribe() }()
	var described struct {
		Config json.RawMessage `json:"config"`
		State  json.RawMessage `json:"state"`
	}
	request := fmt.Appendf(nil, `{"deliver_subject":%q,"no_consumers":true}`, chunks.Subject)
	if err := p.callAPI("$JS.API.STREAM.SNAPSHOT."+stream, request, &described); err != nil {
		return backup, err
	}
	backup.description, _ = json.Marshal(described) // It has just been decoded.
	for {
		chunk, err := chunks.NextMsg(apiPatience)
		if err != nil {
			return backup, err
		}
		if len(chunk.Data) == 0 {
			status := chunk.Header.Get("Status")
			return backup, Unless(status == "" || status == "204", "the snapshot ended with %v", chunk.Header)
		}
		backup.data = append(backup.data, chunk.Data...)
		_ = chunk.Respond(nil) // Only some chunks want an answer.
	}
}

// Restore replaces streams with their backups.
func (p *Pipeline) Restore(backups []Backup) {
	p.T.Helper()
	for _, backup := range backups {
		Eventually(p.T, 2*Patience, func() error { return p.restore(backup) })
	}
}

func (p *Pipeline) restore(backup Backup) error {
	if err := p.JS.DeleteStream(p.T.Context(), backup.stream); err != nil && !errors.Is(err,
		jetstream.ErrStreamNotFound) {
		return err
	}
	var begun struct {
		Subject string `json:"deliver_subject"`
	}
	if err := p.callAPI("$JS.API.STREAM.RESTORE."+backup.stream, backup.description, &begun); err != nil {
		return err
	}
	for chunk := range slices.Chunk(backup.data, 64<<10) {
		if _, err := p.Conn.Request(begun.Subject, chunk, apiPatience); err != nil {
			return err
		}
	}
	return p.callAPI(begun.Subject, nil, &struct{}{})
}

func (p *Pipeline) callAPI(subject string, request []byte, into any) error {
	reply, err := p.Conn.Request(subject, request, apiPatience)
	if err != nil {
		return fmt.Errorf("%s: %w", subject, err)
	}
	var refusal struct{ Error json.RawMessage }
	if json.Unmarshal(reply.Data, &refusal) == nil && refusal.Error != nil {
		return fmt.Errorf("%s: %s", subject, refusal.Error)
	}
	return json.Unmarshal(reply.Data, into)
}

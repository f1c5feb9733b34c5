package testbed

import (
	"encoding/json"
	"fmt"
	"slices"
)

// Backup is a stream as `nats stream backup` saves it, through the server's snapshot API.
type Backup struct {
	stream      string
	description []byte
	data        []byte
}

// Streams returns the pipeline's streams in the order in which a running pipeline is backed up.
func (p *Pipeline) Streams() []string {
	return []string{"KV_" + p.Leases, "KV_" + p.State, p.Output, p.Input}
}

// BackUp takes a snapshot of each stream in turn.
func (p *Pipeline) BackUp(streams ...string) (backups []Backup) {
	p.T.Helper()
	for _, stream := range streams {
		backups = append(backups, p.snapshot(stream))
	}
	return backups
}

func (p *Pipeline) snapshot(stream string) Backup {
	p.T.Helper()
	chunks, err := p.Conn.SubscribeSync(p.Conn.NewInbox())
	Must(p.T, err)
	defer func() { _ = chunks.Unsubscribe() }()
	var described struct {
		Config json.RawMessage `json:"config"`
		State  json.RawMessage `json:"state"`
	}
	request := fmt.Appendf(nil, `{"deliver_subject":%q,"no_consumers":true}`, chunks.Subject)
	p.callAPI("$JS.API.STREAM.SNAPSHOT."+stream, request, &described)
	backup := Backup{stream: stream}
	backup.description, err = json.Marshal(described)
	Must(p.T, err)
	for {
		chunk, err := chunks.NextMsg(Patience)
		Must(p.T, err)
		if len(chunk.Data) == 0 {
			return backup
		}
		backup.data = append(backup.data, chunk.Data...)
		_ = chunk.Respond(nil) // Only some chunks want an answer.
	}
}

// Restore deletes the streams of some backups, and then restores them.
func (p *Pipeline) Restore(backups []Backup) {
	p.T.Helper()
	for _, backup := range backups {
		Must(p.T, p.JS.DeleteStream(p.T.Context(), backup.stream))
	}
	for _, backup := range backups {
		var begun struct {
			Subject string `json:"deliver_subject"`
		}
		p.callAPI("$JS.API.STREAM.RESTORE."+backup.stream, backup.description, &begun)
		for chunk := range slices.Chunk(backup.data, 64<<10) {
			_, err := p.Conn.Request(begun.Subject, chunk, Patience)
			Must(p.T, err)
		}
		p.callAPI(begun.Subject, nil, &struct{}{})
	}
}

func (p *Pipeline) callAPI(subject string, request []byte, into any) {
	p.T.Helper()
	reply, err := p.Conn.Request(subject, request, Patience)
	Must(p.T, err)
	var refusal struct{ Error json.RawMessage }
	Must(p.T, json.Unmarshal(reply.Data, &refusal))
	Must(p.T, Unless(refusal.Error == nil, "%s: %s", subject, refusal.Error))
	Must(p.T, json.Unmarshal(reply.Data, into))
}

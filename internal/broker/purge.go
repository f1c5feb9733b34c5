package broker

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// PurgeBefore removes a subject's messages before a sequence, and returns how many.
func (b *Broker) PurgeBefore(ctx context.Context, stream, subject string, end uint64) (uint64, error) {
	server, isReal := b.Server.(*natsServer)
	if !isReal {
		return 0, errors.New("only a command's own connection can purge a part of a subject")
	}
	// The server takes a sequence of 0 or 1 for no bound at all.
	if end <= 1 {
		return 0, nil
	}
	if record.HasWildcard(subject) {
		return b.deleteEach(ctx, server, stream, subject, end)
	}
	var answer struct{ Purged uint64 }
	err := server.callStreamAPI(ctx, "PURGE."+stream, jetstream.StreamPurgeRequest{Subject: subject, Sequence: end}, &answer)
	return answer.Purged, b.explain(stream, err)
}

// deleteEach is for a subject with a literal wildcard, which a purge would take for a filter on others too.
func (b *Broker) deleteEach(ctx context.Context, server *natsServer, stream, subject string,
	end uint64) (deleted uint64, err error) {
	for seq := uint64(1); ; {
		m, err := b.Next(ctx, stream, subject, seq)
		if err != nil || m == nil || m.Seq >= end {
			return deleted, err
		}
		seq = m.Seq + 1
		if m.Subject != subject {
			continue
		}
		request := map[string]any{"seq": m.Seq, "no_erase": true}
		if err := server.callStreamAPI(ctx, "MSG.DELETE."+stream, request, &struct{}{}); err != nil {
			return deleted, b.explain(stream, err)
		}
		deleted++
	}
}

func (n *natsServer) callStreamAPI(ctx context.Context, call string, request, into any) error {
	body, _ := json.Marshal(request) // Requests always encode.
	return n.call(ctx, &nats.Msg{Subject: n.apiPrefix + "STREAM." + call, Data: body}, into)
}

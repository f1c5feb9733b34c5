package state

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
)

// Report is a worker's answer to an empty request on its subject. It arrives
// even when NATS is full, which keeps the worker from writing to the roster.
type Report struct {
	ID string `json:"id"`
	Worker
}

// askWorker returns a worker's report. One of the first release answers with none, and a frozen one not at all.
func (s Store) askWorker(ctx context.Context, id string, patience time.Duration) (report *Report, isGone bool) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reply, err := s.Broker.Conn.RequestWithContext(ctx, s.WorkerSubject(id), nil)
	if err != nil {
		return nil, errors.Is(err, nats.ErrNoResponders)
	}
	if json.Unmarshal(reply.Data, &report) != nil {
		return nil, false
	}
	return report, false
}

// IsGone reports whether the server knows that a worker has no connection.
func (s Store) IsGone(ctx context.Context, id string) bool {
	_, isGone := s.askWorker(ctx, id, 100*time.Millisecond)
	return isGone
}

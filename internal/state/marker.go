package state

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/record"
)

// Marker ends a partition's results in each commit, and says how far they go.
type Marker struct {
	Version  int             `json:"v"`
	Position broker.Position `json:"position"`
	Owner    string          `json:"owner"`
	Epoch    uint64          `json:"epoch"`
	Commit   uint64          `json:"commit"` // counts the owner's commits
	Rules    string          `json:"rules"`  // a hash of the settings that shape results
	Edits    uint64          `json:"edits"`  // as in the head
	Forgot   int64           `json:"forgot,string"`
	// Repeats warns the sink that results which follow may have been published before.
	Repeats bool `json:"repeats,omitempty"`
	// IsWaking says that the group partition starts here with no state, so that it needs no checkpoint.
	IsWaking bool `json:"waking,omitempty"`
	// Floor, unless 0, is a sequence of the output stream after which torn batches may hold records beyond Position.
	Floor uint64 `json:"floor,omitempty"`
	// Sources says how far SOURCE_STREAM is published. It is needed when the input that Position points into is lost.
	Sources []broker.SourcePosition `json:"sources,omitempty"`
}

// ParseMarker reads a marker's payload.
func ParseMarker(data []byte) (m Marker, err error) {
	err = json.Unmarshal(data, &m)
	if m.Version > firstVersion {
		return m, fmt.Errorf("the marker %w", ErrNewer)
	} else if err != nil || m.Version < 1 || m.Position.Seq == 0 {
		return m, fmt.Errorf("the marker %w", ErrCorrupt)
	}
	return m, nil
}

// Marker returns a partition's last marker and its sequence, which is 0 if there is none.
func (s Store) Marker(ctx context.Context, partition int) (Marker, uint64, error) {
	stored, err := s.Broker.Last(ctx, s.Broker.Output, s.Broker.Results.Numbered(record.Marker, partition))
	if err != nil || stored == nil {
		return Marker{}, 0, err
	}
	m, err := ParseMarker(stored.Data)
	return m, stored.Seq, err
}

// TrustedMarker is Marker, except that it does not believe a marker whose batch was stored short.
// It then returns the marker before, with a floor below that batch. The sequence is always that of the last marker.
func (s Store) TrustedMarker(ctx context.Context, partition int) (Marker, uint64, error) {
	subject := s.Broker.Results.Numbered(record.Marker, partition)
	last, err := s.Broker.Last(ctx, s.Broker.Output, subject)
	if err != nil || last == nil {
		return Marker{}, 0, err
	}
	header := last.Header
	whole, err := s.Broker.IsWholeUpTo(ctx, last.Seq, header)
	if err != nil {
		return Marker{}, 0, err
	}
	if whole {
		m, err := ParseMarker(last.Data)
		return m, last.Seq, err
	}
	previousSeq, _ := strconv.ParseUint(header.Get(jetstream.ExpectedLastSubjSeqHeader), 10, 64)
	previous, err := s.Broker.Next(ctx, s.Broker.Output, subject, previousSeq)
	if err != nil {
		return Marker{}, 0, err
	}
	if previous == nil || previous.Seq != previousSeq {
		return Marker{}, last.Seq, errUntrusted
	}
	m, err := ParseMarker(previous.Data)
	m.Floor = cmp.Or(m.Floor, previousSeq)
	return m, last.Seq, err
}

// MarkerMessage returns a marker that is stored only if the last one is at the sequence after.
func (s Store) MarkerMessage(partition int, m Marker, after uint64) *nats.Msg {
	m.Version = firstVersion
	data, _ := json.Marshal(m) // A Marker always encodes.
	msg := &nats.Msg{Subject: s.Broker.Results.Numbered(record.Marker, partition), Data: data, Header: nats.Header{}}
	if !failpoint.Unfenced() {
		broker.Expect(msg.Header, after)
	}
	return msg
}

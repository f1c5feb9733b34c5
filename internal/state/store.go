// Package state is what workers remember and agree on through NATS: markers,
// checkpoints, leases, the sink's progress, faults and requests to forget.
//
// The roster is one document in KV. It lists the workers, and who holds each partition and the sink. Every worker
// writes to it once a second by compare-and-set, computes the same even plan from it, and nudges the others when a
// lease moves.
//
// A worker counts as dead after 8 s of silence by the broker's clock, or after 3 s if its connection is gone too. A
// mistake here costs only time, since fences and tokens shut out a worker that was merely frozen.
package state

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// FormatVersion is the newest version of a stored document that this release reads.
// Only a head has it, and only once the pipeline has that version. All else is still at the first version.
const (
	FormatVersion = broker.ShapeVersion
	firstVersion  = 1
)

// Why a stored value cannot be used.
var (
	ErrCorrupt = errors.New("is corrupt")
	ErrNewer   = errors.New("was written by a newer release")
)

// errUntrusted is damage too.
var errUntrusted = errors.New("its last batch was stored short, and the marker before that is gone")

// IsUnread tells a read that failed, and may be tried again, from one that worked or that found a damaged value.
func IsUnread(err error) bool {
	isDamage := errors.Is(err, ErrCorrupt) || errors.Is(err, ErrNewer) || errors.Is(err, errUntrusted)
	return err != nil && !isDamage
}

// Store is a pipeline's state.
type Store struct {
	// Broker is the connection that it goes through.
	Broker *broker.Broker
}

// In returns the state as a shard sees it: its own checkpoints and progress, and what all shards share.
func (s Store) In(shard broker.Shard) Store { return Store{Broker: s.Broker.In(shard)} }

// PurgeShard removes all checkpoints and progress from the shard's bucket, and leaves what the shards share.
func (s Store) PurgeShard(ctx context.Context) error {
	for _, name := range []string{"head.*", "chunk.>", "sink", "delivery.>"} {
		k := key{s.Broker.State, name}
		if err := s.Broker.Server.Purge(ctx, k.stream(), k.subject()); err != nil {
			return err
		}
	}
	return nil
}

// envelope wraps each JSON document in KV.
type envelope struct {
	Version int             `json:"v"`
	CRC     uint32          `json:"crc"`
	Doc     json.RawMessage `json:"doc"`
}

func seal(doc any) ([]byte, error) {
	text, err := json.Marshal(doc)
	if err != nil {
		return nil, err
	}
	version := firstVersion
	if head, isHead := doc.(*Head); isHead {
		version = head.version()
	}
	return json.Marshal(envelope{version, crc32.ChecksumIEEE(text), text})
}

func open(data []byte, doc any) error {
	var e envelope
	err := json.Unmarshal(data, &e)
	switch {
	case e.Version > FormatVersion:
		return ErrNewer
	case err != nil || e.Version < 1 || e.CRC != crc32.ChecksumIEEE(e.Doc) || json.Unmarshal(e.Doc, doc) != nil:
		return ErrCorrupt
	}
	return nil
}

// Revision says which write of a key was read.
type Revision struct {
	Seq   uint64 // 0 if there was none
	Time  time.Time
	Found bool // false also for a deleted key
}

// key is an entry of a KV bucket. It is read as its stream's subject, so that the leader answers.
type key struct{ bucket, name string }

func (k key) stream() string  { return "KV_" + k.bucket }
func (k key) subject() string { return "$KV." + k.bucket + "." + k.name }

// message returns the one that stores a value under a key.
func (s Store) message(k key, value []byte) *nats.Msg {
	return &nats.Msg{Subject: s.Broker.KeyAddress(k.subject()), Data: value}
}

// load reads a document. With ErrCorrupt and ErrNewer the revision is still valid.
func (s Store) load(ctx context.Context, k key, doc any) (Revision, error) {
	m, err := s.Broker.Last(ctx, k.stream(), k.subject())
	if err != nil || m == nil {
		return Revision{}, err
	}
	rev := Revision{Seq: m.Seq, Time: m.Time, Found: len(m.Data) > 0}
	if rev.Found {
		if err = open(m.Data, doc); err != nil {
			err = fmt.Errorf("the key %s %w", k.name, err)
		}
	}
	return rev, err
}

// swap writes a document if its key is still at the revision seq.
func (s Store) swap(ctx context.Context, k key, doc any, seq uint64) (uint64, error) {
	data, err := seal(doc)
	if err != nil {
		return 0, err
	}
	m := s.message(k, data)
	m.Header = nats.Header{}
	broker.Expect(m.Header, seq)
	return s.Broker.Publish(ctx, k.stream(), m)
}

// read loads a document that can start afresh if it is corrupt.
func read[T any](ctx context.Context, s Store, k key) (doc T, rev Revision, err error) {
	rev, err = s.load(ctx, k, &doc)
	if errors.Is(err, ErrCorrupt) {
		return *new(T), rev, nil
	}
	return doc, rev, err
}

// update changes a document that many write to. If change reports false, nothing is written.
func update[T any](ctx context.Context, s Store, k key, change func(*T, Revision) bool) (T, error) {
	for try := 1; ; try++ {
		doc, rev, err := read[T](ctx, s, k)
		if err != nil || !change(&doc, rev) {
			return doc, err
		}
		if _, err = s.swap(ctx, k, doc, rev.Seq); !broker.IsContention(err) || try == 20 {
			return doc, err
		}
		health.Sleep(ctx, health.Jitter(time.Duration(try)*5*time.Millisecond))
	}
}

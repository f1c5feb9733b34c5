package broker

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"
)

// Position is the next thing to read in a stream. All before it is done.
type Position struct {
	Stream uint64 `json:"stream,string"` // the stream's identity
	Seq    uint64 `json:"seq"`
	Idx    uint32 `json:"idx,omitempty"` // records of message Seq that are done
	At     int64  `json:"at,string"`     // broker time of the last message read, whole or in part
}

// Before compares two positions in one stream.
func (p Position) Before(q Position) bool { return p.Seq < q.Seq || p.Seq == q.Seq && p.Idx < q.Idx }

// Later returns the later of two positions in one stream.
func Later(p, q Position) Position {
	if p.Before(q) {
		return q
	}
	return p
}

// Damage is what has happened to a stream since a position was taken.
type Damage string

// The kinds of damage that move a position.
const (
	Intact   Damage = ""
	Remade   Damage = "remade"    // deleted and made again
	LostTail Damage = "lost-tail" // put back to an older copy of its files
)

// Locate returns the place in the stream, as it is now, from which no message
// is missed and none is read twice. The zero position gives the stream's start.
func (b *Broker) Locate(ctx context.Context, stream string, p Position) (Position, Damage, error) {
	// The state must be newer than p, or a position that a live owner has just reached would look like a lost tail.
	info, err := b.Info(ctx, stream)
	if err != nil {
		return p, Intact, err
	}
	start := Position{Stream: Identity(info), Seq: 1}
	last := p.Seq - 1
	if p.Idx > 0 {
		last = p.Seq
	}
	switch {
	case p.Stream == 0:
		return start, Intact, nil
	case p.Stream != start.Stream:
		return start, Remade, nil
	case last == 0:
		return p, Intact, nil
	}
	// After a lost tail, new messages reuse its sequences, but with later times.
	isNew := func(seq uint64) (bool, error) {
		m, err := b.Next(ctx, stream, ">", seq)
		return m != nil && m.Seq == seq && m.Time.UnixNano() > p.At, err
	}
	isLastReused, err := isNew(last)
	if err != nil {
		return p, Intact, err
	}
	if !isLastReused && last <= info.State.LastSeq {
		return p, Intact, nil
	}
	low := max(info.State.FirstSeq, 1)
	high := min(last, info.State.LastSeq+1)
	for low < high {
		middle := low + (high-low)/2
		reused, err := isNew(middle)
		if err != nil {
			return p, Intact, err
		}
		if reused {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return Position{Stream: p.Stream, Seq: high, At: p.At}, LostTail, nil
}

// End returns the position after a stream's last message.
func End(info *jetstream.StreamInfo) Position {
	return Position{Stream: Identity(info), Seq: info.State.LastSeq + 1, At: max(info.State.LastTime.UnixNano(), 0)}
}

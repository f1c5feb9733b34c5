package state

import (
	"cmp"
	"context"
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// Erasure is a request that some sensors be removed for good. It tells the sink and the receivers
// that the rows and the messages which they miss are no damage.
type Erasure struct {
	ID      int64  `json:"id,string"`
	Pattern string `json:"pattern"` // on the sensor
	// Until is the broker's time up to which the sensors' records are removed. It is 0 until that is settled.
	Until int64 `json:"until,omitempty,string"`
	// Outputs has, by its name, the stretch of each output stream that may have holes.
	Outputs map[string]Stretch `json:"outputs,omitempty"`
	IsDone  bool               `json:"done,omitempty"`
}

// Stretch is the sequences of a stream from one up to another, which is left out.
type Stretch struct {
	Stream uint64 `json:"stream,string"` // its identity
	From   uint64 `json:"from"`
	To     uint64 `json:"to"`
	// First is the stream's first sequence after the purge, or 0 until that is done.
	First uint64 `json:"first,omitempty"`
}

// Erasures is those of a pipeline, oldest first.
type Erasures []Erasure

// Removes reports whether a sensor's record of some received time is erased.
func (all Erasures) Removes(sensor string, received int64) bool {
	return slices.ContainsFunc(all, func(e Erasure) bool { return received <= e.Until && record.Match(e.Pattern, sensor) })
}

// Explains reports whether so many messages, of which none comes after a sequence, may have been erased.
func (all Erasures) Explains(stream string, identity, removed, last uint64) bool {
	return slices.ContainsFunc(all, func(e Erasure) bool {
		s := e.Outputs[stream]
		return s.Stream == identity && last <= s.To && last >= s.From+removed-1
	})
}

// ExplainsStart reports whether an erasure may have moved a stream's start up to a sequence, from the first that a
// reader misses. Explains cannot tell that from what retention has removed since.
func (all Erasures) ExplainsStart(stream string, identity, missed, start uint64) bool {
	return slices.ContainsFunc(all, func(e Erasure) bool {
		s := e.Outputs[stream]
		return s.Stream == identity && missed >= s.From && start <= cmp.Or(s.First, s.To)
	})
}

func (s Store) erasuresKey() key { return key{s.Broker.Shared, "erasures"} }

// Erasures returns those that are under way, and those whose traces the streams may still have.
func (s Store) Erasures(ctx context.Context) (Erasures, error) {
	all, _, err := read[Erasures](ctx, s, s.erasuresKey())
	return all, err
}

// BeginErasure files a request, which takes the place of any unfinished one for the same pattern.
// It drops those that were done before a time.
func (s Store) BeginErasure(ctx context.Context, pattern string, expired time.Time) (e Erasure, err error) {
	_, err = update(ctx, s, s.erasuresKey(), func(all *Erasures, _ Revision) bool {
		e = Erasure{ID: time.Now().UnixNano(), Pattern: pattern}
		if i := slices.IndexFunc(*all, func(o Erasure) bool { return o.Pattern == pattern && !o.IsDone }); i >= 0 {
			e = (*all)[i]
			return false
		}
		*all = slices.DeleteFunc(*all, func(o Erasure) bool { return o.IsDone && time.Unix(0, o.Until).Before(expired) })
		*all = append(*all, e)
		return true
	})
	return e, err
}

// SaveErasure stores how far a request has got.
func (s Store) SaveErasure(ctx context.Context, e Erasure) error {
	_, err := update(ctx, s, s.erasuresKey(), func(all *Erasures, _ Revision) bool {
		*all = append(slices.DeleteFunc(*all, func(o Erasure) bool { return o.ID == e.ID }), e)
		return true
	})
	return err
}

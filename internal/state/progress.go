package state

import (
	"context"
	"errors"
	"time"

	"fleetfilter/internal/broker"
)

// Progress is how far the sink has copied the output stream.
type Progress struct {
	Done broker.Position `json:"done"`
	// Pending ends the range from Done whose insert may have begun. It is zero if there is none.
	Pending broker.Position `json:"pending,omitzero"`
	Attempt int             `json:"attempt,omitempty"` // the highest that the pending range's tokens have reached
	// Generation rises when the stream reuses sequences, and is added to its identity in the tables.
	Generation uint64 `json:"generation,omitempty"`
	// CheckUntil is a broker time. Results received up to it may be in the tables already.
	CheckUntil int64 `json:"check_until,omitempty,string"`
	// Ledger is nil where a sink of the first release, which kept none, wrote last.
	Ledger Ledger `json:"ledger,omitzero"`
	// Keeps is the tables' time to live as the sink last saw it.
	// Rows received before ExpiredUntil may be gone under an earlier one.
	Keeps        time.Duration `json:"keeps,omitempty"`
	ExpiredUntil int64         `json:"expired_until,omitempty,string"`
	// Erased has the IDs of the erasures whose rows the ledger no longer counts.
	Erased []int64 `json:"erased,omitempty"`
}

func (s Store) progressKey() key { return key{s.Broker.State, "sink"} }

// Progress reads the sink's progress, which is zero if it is absent or corrupt.
func (s Store) Progress(ctx context.Context) (Progress, Revision, error) {
	return read[Progress](ctx, s, s.progressKey())
}

// SwapProgress moves the sink's progress from the revision seq.
func (s Store) SwapProgress(ctx context.Context, p Progress, seq uint64) (uint64, error) {
	next, err := s.swap(ctx, s.progressKey(), p, seq)
	if errors.Is(err, broker.ErrConflict) {
		err = ErrNotOwner
	}
	return next, err
}

package state

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"fleetfilter/internal/record"
)

const (
	// Beat is how often a worker writes to the roster.
	Beat = time.Second
	// Reconsider is how long one who was shut out waits, so that it sees the leases before it takes anything back.
	Reconsider = 750 * time.Millisecond
	// LeaseTTL is the silence after which a worker counts as dead.
	LeaseTTL = 8 * time.Second
	// suspectAfter is the silence after which a worker counts as dead, if its connection is gone too.
	suspectAfter = 3 * time.Second
)

func (s Store) rosterKey() key { return key{s.Broker.Leases, "roster"} }

// Roster returns the workers and their leases.
func (s Store) Roster(ctx context.Context) (Roster, error) {
	r, rev, err := read[Roster](ctx, s, s.rosterKey())
	r.stamp(rev)
	return r, err
}

// WorkerSubject is where a worker answers requests. That it listens there shows that it lives.
func (s Store) WorkerSubject(id string) string { return s.Broker.Pipeline.Prefix(record.Worker) + id }

// Nudge asks all workers to look at the roster and the requests now, and not at their next beat. It is only a hint.
func (s Store) Nudge() { _ = s.Broker.Conn.Publish(s.WorkerSubject(Everyone), nil) }

// Everyone stands in a worker's subject for all of them.
const Everyone = "all"

// Member is one worker's part in the roster.
type Member struct {
	Store   Store
	ID      string
	Units   Units
	Running func(unit int) bool // whether a unit is assigned, or has yet to stop

	lastBeat time.Time
}

// Renew keeps the worker in the roster, removes the dead, and returns the units that it should run, and the roster.
// It does not join a worker of the first release.
func (m *Member) Renew(ctx context.Context, self Worker) (mine []int, roster Roster, err error) {
	wrote, moved := false, false
	var obstacle error
	roster, err = update(ctx, m.Store, m.Store.rosterKey(), func(r *Roster, rev Revision) bool {
		if r.Workers == nil || r.Leases == nil {
			*r = Roster{Workers: map[string]Worker{}, Leases: map[int]string{}}
		}
		r.stamp(rev)
		_, listed := r.Workers[m.ID]
		due := time.Since(m.lastBeat) >= Beat*9/10
		r.Workers[m.ID] = self
		r.Writer = m.ID
		removed := m.removeDead(ctx, r, rev.Time)
		obstacle = r.checkReleases()
		if obstacle != nil && m.lastBeat.IsZero() {
			return false
		}
		var changed bool
		mine, changed = r.takeShare(m.ID, m.Units, m.Running)
		moved = !listed || removed || changed
		wrote = due || moved
		return wrote
	})
	if err == nil && obstacle != nil && m.lastBeat.IsZero() {
		return nil, roster, obstacle
	}
	if err == nil && wrote {
		m.lastBeat = time.Now()
	}
	if err == nil && moved {
		m.Store.Nudge()
	}
	return mine, roster, err
}

func (m *Member) removeDead(ctx context.Context, r *Roster, now time.Time) (removed bool) {
	for id, w := range r.Workers {
		if id == m.ID {
			continue
		}
		// A worker that has just started asks at once: the dead one is likely its own last run.
		silence := now.Sub(w.Seen)
		if silence > LeaseTTL || (silence > suspectAfter || m.lastBeat.IsZero()) && m.Store.IsGone(ctx, id) {
			slog.Info("a worker is gone; its leases are free", "worker", id)
			r.remove(id)
			removed = true
		}
	}
	return removed
}

// Leave frees the worker's leases.
func (m *Member) Leave(ctx context.Context) error {
	_, err := update(ctx, m.Store, m.Store.rosterKey(), func(r *Roster, rev Revision) bool {
		r.stamp(rev)
		r.Writer = ""
		r.remove(m.ID)
		return true
	})
	m.Store.Nudge()
	return errors.Join(err, m.Store.Broker.Conn.FlushTimeout(time.Second))
}

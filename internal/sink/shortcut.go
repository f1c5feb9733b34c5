package sink

import (
	"sync"

	"fleetfilter/internal/record"
)

// Shortcut carries a worker's own commits to its sink, which saves the server
// from sending them back. It may drop any: the stream has them all.
type Shortcut struct {
	ready chan struct{}

	mu      sync.Mutex
	open    bool
	commits []*record.Commit
	weight  int
}

// maxWeight bounds what waits in a shortcut, in results.
const maxWeight = 2 * maxRows

// NewShortcut returns a shortcut that drops everything until a sink uses it.
func NewShortcut() *Shortcut { return &Shortcut{ready: make(chan struct{}, 1)} }

// weigh counts a rejection, which may hold a large payload, as many results.
func weigh(c *record.Commit) int { return 1 + len(c.Results) + len(c.Events) + 32*len(c.Rejections) }

// spent holds commits for their memory.
var spent = sync.Pool{New: func() any { return new(record.Commit) }}

// Offer passes on a copy of a commit, and never waits.
func (s *Shortcut) Offer(lent *record.Commit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.open {
		return
	}
	c := spent.Get().(*record.Commit)
	results := append(c.Results[:0], lent.Results...)
	seqs := append(c.ResultSeqs[:0], lent.ResultSeqs...)
	*c = *lent // Rejections and events need no copy, since their lender does not use them again.
	c.Results = results
	c.ResultSeqs = seqs
	s.commits = append(s.commits, c)
	s.weight += weigh(c)
	for s.weight > maxWeight {
		spent.Put(s.pop())
	}
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

func (s *Shortcut) pop() (c *record.Commit) {
	c = s.commits[0]
	s.commits[0] = nil // The commit can then be freed as soon as it is used.
	s.commits = s.commits[1:]
	s.weight -= weigh(c)
	return c
}

func (s *Shortcut) setOpen(open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = open
	s.commits = nil
	s.weight = 0
}

// take returns the commit that starts at seq, if it is here and weighs at least leastWeight.
// Otherwise it reports whether a later one is, which means that something lies between.
func (s *Shortcut) take(stream, seq uint64, leastWeight int) (c *record.Commit, hasGap bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.commits) > 0 && (s.commits[0].First < seq || s.commits[0].Stream != stream) {
		spent.Put(s.pop())
	}
	if len(s.commits) > 0 && s.commits[0].First == seq && weigh(s.commits[0]) >= leastWeight {
		return s.pop(), false
	}
	return nil, len(s.commits) > 0
}

// Package consumer is the filter stage. It reads the partitions that a worker
// holds, filters them, commits the results with fenced markers, and checkpoints.
//
// One goroutine, Stage.Run, owns every series. At most one commit and one
// checkpoint are being written beside it.
package consumer

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// Config is what a stage needs.
type Config struct {
	Store              state.Store
	Board              *health.Board
	Worker             string
	Shape              broker.Shape
	Rules              *rules.Set
	Limits             fleet.Limits // of the whole pipeline
	CheckpointInterval time.Duration
	// Offer, if set, is lent each commit that was stored whole, while this worker holds every partition.
	Offer func(*record.Commit)
}

// Stage is a worker's filter stage.
type Stage struct {
	Config
	wake  chan struct{}
	calls chan func()

	mu      sync.Mutex // guards the fields of shared
	shared  shared
	running map[int]bool

	// The rest belongs to Run.
	now      shared       // as of the last look
	held     []*partition // by number; nil where not held
	waiting  map[int]*wait
	full     []int // the partitions at their limit of series
	reader   *broker.Reader
	opened   time.Time // when the reader was
	reopen   wait
	cursor   broker.Position // of the reader
	messages []broker.Message
	decoder  decode.Decoder
	message  decode.Message
	committer
	saving *saving
}

// shared is what other goroutines tell the stage, and what it tells them.
type shared struct {
	assigned []int
	rules    *rules.Set
	subjects []string
	format   fleet.Format
	forgets  []state.Forget
	wanted   state.Settings
	stats    Stats
}

// Stats is a stage's state in numbers.
type Stats struct {
	Series  int
	Stopped int
	Results uint64 // committed since the start
	Lag     uint64
	Ready   bool // every assigned partition is held or known to be stopped
}

// wait spaces out the tries at something.
type wait struct {
	until   time.Time
	backoff health.Backoff
	stopped bool
}

func (w *wait) failed()   { w.until = time.Now().Add(w.backoff.Next()) }
func (w *wait) due() bool { return !time.Now().Before(w.until) }

// New returns a stage that holds nothing yet.
func New(c Config) *Stage {
	s := &Stage{
		Config: c, wake: make(chan struct{}, 1), calls: make(chan func()), running: map[int]bool{},
		// The last is for subjects with a literal wildcard, which the server cannot partition.
		held: make([]*partition, c.Shape.Partitions+1), waiting: map[int]*wait{},
	}
	s.committer = newCommitter()
	s.change(func(sh *shared) { sh.rules, sh.subjects, sh.format = c.Rules, c.Shape.InputSubjects, fleet.Untagged })
	return s
}

func (s *Stage) change(edit func(*shared)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit(&s.shared)
	// Each partition enforces its own share of the limit, since it must replay alone.
	limits := s.Limits
	limits.MaxSeries = (limits.MaxSeries + s.Shape.Partitions - 1) / s.Shape.Partitions
	s.shared.wanted = state.Settings{Rules: s.shared.rules.Text, Limits: limits, InputSubjects: s.shared.subjects}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Assign says which partitions to hold, and which requests to forget stand.
func (s *Stage) Assign(partitions []int, forgets []state.Forget) {
	if slices.Contains(partitions, 0) {
		partitions = append(slices.Clone(partitions), s.Shape.Partitions)
	}
	s.change(func(sh *shared) { sh.assigned, sh.forgets = partitions, forgets })
}

// SetRules gives new rules to every partition, each as soon as it can take them.
func (s *Stage) SetRules(set *rules.Set) { s.change(func(sh *shared) { sh.rules = set }) }

// SetInputSubjects passes on a change of the pipeline's shape.
func (s *Stage) SetInputSubjects(subjects []string) {
	s.change(func(sh *shared) { sh.subjects = subjects })
}

// SetFormat says in which format checkpoints are written from now on.
func (s *Stage) SetFormat(format fleet.Format) { s.change(func(sh *shared) { sh.format = format }) }

// Running reports whether a partition is assigned, or has yet to be let go.
func (s *Stage) Running(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.shared.assigned, n) || s.running[n] || n == 0 && s.running[s.Shape.Partitions]
}

// Stats returns the stage's latest numbers.
func (s *Stage) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.shared.stats
}

// Survey answers a query about the series held, a partition at a time so that filtering goes on.
func (s *Stage) Survey(ctx context.Context, q *fleet.Query) (page fleet.Page, err error) {
	for n := range s.Shape.Partitions + 1 {
		done := make(chan struct{})
		select {
		case <-ctx.Done():
			return page, ctx.Err()
		case s.calls <- func() {
			if p := s.held[n]; p != nil {
				page.Merge(p.fleet.Survey(q), q)
			}
			close(done)
		}:
			<-done
		}
	}
	return page, nil
}

// drainTime bounds the commit and checkpoints after a stop.
const drainTime = 6 * time.Second

// Run filters until stop ends, and then commits what is ready and checkpoints.
func (s *Stage) Run(stop context.Context) {
	ctx, cancel := health.Grace(stop, drainTime)
	defer cancel()
	tick := time.NewTimer(0)
	defer tick.Stop()
	for stop.Err() == nil {
		var input <-chan struct{}
		if s.reader != nil {
			input = s.reader.Ready()
		}
		chunks, chunk, saved := s.saveChannels()
		select {
		case <-input:
			if s.read(ctx); s.reader == nil {
				tick.Reset(0)
			}
		case err := <-s.landed:
			s.land(err)
		case chunks <- chunk:
			s.saving.chunk = nil
		case err := <-saved:
			s.saved(err)
			s.saveDue(ctx)
		case call := <-s.calls:
			call()
		case <-tick.C:
			tick.Reset(s.maintain(ctx))
		case <-s.wake:
			tick.Reset(s.maintain(ctx))
		case <-stop.Done():
		}
		if s.flying == nil {
			s.send(ctx)
		}
	}
	s.closeReader()
	s.release(ctx, s.partitions())
}

func (s *Stage) partitions() []*partition {
	return slices.DeleteFunc(slices.Clone(s.held), func(p *partition) bool { return p == nil })
}

// maintain does all that is not filtering. It runs between two messages, and returns when it is next due.
func (s *Stage) maintain(ctx context.Context) time.Duration {
	subjects := s.now.subjects
	s.mu.Lock()
	s.now = s.shared
	for _, n := range s.now.assigned {
		s.running[n] = true
	}
	s.mu.Unlock()
	if !slices.Equal(subjects, s.now.subjects) {
		s.closeReader() // its filters name them
	}

	s.release(ctx, slices.DeleteFunc(s.partitions(), func(p *partition) bool {
		return !p.lost.Load() && slices.Contains(s.now.assigned, p.n)
	}))
	s.claimAssigned(ctx)
	for _, p := range s.partitions() {
		if p.outdated = s.isOutdated(p); p.outdated && p.isLevel(s.position(p)) {
			s.update(ctx, p)
		}
		if time.Since(p.marked) > p.refresh {
			s.touch(ctx, p)
		}
	}
	s.trustReader()
	s.openReader(ctx)
	s.saveDue(ctx)
	s.publishStats()
	s.noteFullPartitions()
	if len(s.waiting) > 0 || s.reader == nil && len(s.now.assigned) > 0 {
		return 100 * time.Millisecond
	}
	return min(s.CheckpointInterval, 2*state.Beat) // Assign wakes it sooner
}

func (s *Stage) publishStats() {
	stats := Stats{Results: s.results, Ready: true}
	for _, p := range s.partitions() {
		stats.Series += p.fleet.Len()
	}
	for _, w := range s.waiting {
		if stats.Ready = stats.Ready && w.stopped; w.stopped {
			stats.Stopped++
		}
	}
	if s.reader != nil {
		stats.Lag = s.reader.Behind(s.cursor.Seq)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shared.stats = stats
	maps.DeleteFunc(s.running, func(n int, _ bool) bool { return s.held[n] == nil })
}

// noteFullPartitions tells of partitions that reject new series.
func (s *Stage) noteFullPartitions() {
	var full []int
	for _, p := range s.partitions() {
		if p.fleet.IsFull() {
			full = append(full, p.n)
		}
	}
	if slices.Equal(full, s.full) {
		return
	}
	problem := ""
	if len(full) > 0 {
		problem = fmt.Sprintf("partitions %v hold their share of MAX_SERIES (%d in all), and reject new series; "+
			"raise it, or drop series with `processor forget`", full, s.Limits.MaxSeries)
	}
	if len(s.full) == 0 {
		slog.Warn(problem)
	}
	s.Board.Advise("taking new series", problem)
	s.full = full
}

// release commits and checkpoints partitions, unless they are lost, and lets go of them.
func (s *Stage) release(ctx context.Context, partitions []*partition) {
	if len(partitions) == 0 {
		return
	}
	s.closeReader()
	for _, p := range partitions {
		s.touch(ctx, p)
	}
	s.flush(ctx)
	for _, p := range partitions {
		_ = s.finishSaving(ctx) // if it failed, the next is full
		if !p.lost.Load() && p.head.Position != s.position(p) {
			_ = s.saveNow(ctx, p) // it is logged, and the last checkpoint stays good
		}
	}
	for _, p := range partitions {
		s.held[p.n] = nil
		s.Board.Note(p.checkpointing(), "")
		if p.lost.Load() {
			s.waiting[p.n] = &wait{until: time.Now().Add(state.Reconsider)}
		}
	}
}

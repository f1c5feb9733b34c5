package consumer

import (
	"context"
	"errors"
	"slices"
	"time"

	"fleetfilter/internal/current"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// A series is ahead of the stream until its batch is stored, and behind it during a replay or once another worker has
// claimed its partition. So the latest results are copied, and are given out only when neither can be the case.

var (
	errNotHeld   = errors.New("its worker is still loading it, or has let go of it")
	errReplaying = errors.New("it is still replaying its input")
	errUpgrading = errors.New("there are no current values until the upgrade has ended")
)

// sighting is the latest results of some series of a partition, at one moment.
type sighting struct {
	results []record.Result
	gaps    []error // for each result, why there is none, or nil
	epoch   uint64
	stored  <-chan error // It tells how their commit has ended, and is nil if it had.
}

// Current answers a question about one of the shard's partitions.
func (s *Stage) Current(ctx context.Context, q *current.Question) (current.Answer, error) {
	began := time.Now()
	keys, err := s.keysFor(ctx, q)
	if errors.Is(err, errAsleep) {
		return current.Answer{}, nil
	}
	if err != nil {
		return current.Answer{}, err
	}
	seen := new(sighting)
	err = s.withPartition(ctx, q.Partition, func(l *loop, p *partition) { *seen = l.sight(p, keys) })
	if errors.Is(err, errAsleep) {
		return current.Answer{}, nil
	}
	if err == nil {
		err = s.confirm(ctx, q.Partition, seen)
	}
	if err != nil {
		return current.Answer{}, err
	}
	answer := seen.answer(q, keys)
	if answer.HasMore {
		s.giveWay(ctx, time.Since(began))
	}
	return answer, nil
}

// giveWay slows down whoever pages through a large fleet while the stage is behind its input, which matters more.
func (s *Stage) giveWay(ctx context.Context, pageTook time.Duration) {
	const farBehind, longestPause = 1000, 100 * time.Millisecond
	if s.Stats().Lag > farBehind {
		health.Sleep(ctx, min(2*pageTook, longestPause))
	}
}

// keysFor returns one key more than is asked for, if there is one.
func (s *Stage) keysFor(ctx context.Context, q *current.Question) ([]record.Key, error) {
	if !record.HasWildcard(q.Match) {
		return record.KeysNamed(q.Match), nil
	}
	search := new(fleet.Search)
	err := s.withPartition(ctx, q.Partition, func(_ *loop, p *partition) { *search = p.fleet.BeginSearch() })
	if err != nil {
		return nil, err
	}
	return search.Keys(q.Match, record.Key(q.After), q.Limit+1), nil
}

// withPartition has the loop make a call, if it holds a partition whose series have seen all that is published.
func (s *Stage) withPartition(ctx context.Context, n int, call func(*loop, *partition)) error {
	var obstacle error
	err := s.onLoop(ctx, func(l *loop) {
		switch p := l.held[n]; {
		case p == nil && l.canSleep(n) && l.held[0] != nil && !l.orders.rules.HasGroupsAcross():
			obstacle = errAsleep
		case p == nil || p.isLost:
			obstacle = errNotHeld
		case !p.fleet.KeepsLatest():
			obstacle = errUpgrading
		case !p.isLevel(p.position()):
			obstacle = errReplaying
		default:
			call(l, p)
		}
	})
	if err != nil {
		return err
	}
	return obstacle
}

func (l *loop) sight(p *partition, keys []record.Key) sighting {
	seen := sighting{results: make([]record.Result, len(keys)), gaps: make([]error, len(keys)), epoch: p.head.Epoch}
	for i, key := range keys {
		seen.results[i], seen.gaps[i] = p.fleet.Latest(key)
	}
	mayBeUnstored := func(r record.Result) bool { return r.Seq >= p.committed.Seq }
	if l.committer.hasYetToStore(p) && slices.ContainsFunc(seen.results, mayBeUnstored) {
		seen.stored = l.committer.await(p)
	}
	return seen
}

// confirm returns once the results are known to be stored, and the partition to have had no later owner.
func (s *Stage) confirm(ctx context.Context, n int, seen *sighting) error {
	marker, _, err := s.config.Store.Marker(ctx, n)
	if err != nil {
		return err
	}
	if marker.Owner != s.config.Worker || marker.Epoch != seen.epoch {
		return errNotHeld
	}
	if seen.stored == nil {
		return nil
	}
	select {
	case err := <-seen.stored:
		return err
	case <-ctx.Done():
		return errors.New("its results are not being stored")
	}
}

// answer takes as many of the results as the question has room for.
func (seen *sighting) answer(q *current.Question, keys []record.Key) (a current.Answer) {
	const usualResultBytes = 300
	a.Results = make([]byte, 0, usualResultBytes*len(keys))
	last := record.Key(q.After)
	for i, key := range keys {
		before := len(a.Results)
		if seen.gaps[i] == nil && a.Count > 0 {
			a.Results = append(a.Results, ',')
		}
		if seen.gaps[i] == nil {
			a.Results = seen.results[i].AppendJSON(a.Results)
		}
		if i == q.Limit || len(a.Results) >= q.Bytes {
			a.Results = a.Results[:before]
			a.HasMore = true
			a.Last = append(a.Last, last...)
			break
		}
		last = key
		if seen.gaps[i] == nil {
			a.Count++
		} else if errors.Is(seen.gaps[i], fleet.ErrResultNotKept) {
			a.Unknown++
		}
	}
	return a
}

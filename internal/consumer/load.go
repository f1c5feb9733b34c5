package consumer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// FleetSettings returns stored settings as a fleet takes them. Set is their rules, parsed.
func FleetSettings(s *state.Settings, set *rules.Set) fleet.Settings {
	return fleet.Settings{
		Rules: set, Limits: fleet.Limits(s.Limits), InputSubjects: s.InputSubjects, ListsByPlace: !s.ListsByName,
		HasEvents: s.HasEvents, IsUpgrading: s.Version < int(fleet.Newest),
	}
}

// loadCheckpoint gives the partition the fleet that its head names. That is still empty if its load is due.
func (r *recovery) loadCheckpoint(ctx context.Context) error {
	p := r.p
	set, err := r.loadRules(ctx)
	if err != nil {
		return err
	}
	p.fleet = r.newFleet(FleetSettings(&p.head.Settings, set))
	if r.loadsFirst {
		return LoadSeries(ctx, r.Store, p.n, &p.head, p.fleet, func() {})
	}
	r.isLoadDue = true
	return nil
}

func (r *recovery) seriesToLoad() int {
	if !r.isLoadDue {
		return 0
	}
	return r.p.head.Series
}

func (r *recovery) loadIfDue(ctx context.Context) error {
	if !r.isLoadDue {
		return nil
	}
	p := r.p
	loaded := 0
	defer func() {
		r.Holding.expect(loaded - p.head.Series)
		r.Holding.add(-loaded) // The loop counts them from here on.
	}()
	return LoadSeries(ctx, r.Store, p.n, &p.head, p.fleet, func() {
		more := min(p.fleet.Len(), p.head.Series) - loaded
		loaded += more
		r.Holding.expect(-more)
		r.Holding.add(more)
	})
}

// LoadSeries fills an empty fleet, which has the head's settings, from a partition's checkpoint.
// It calls afterChunk after each chunk.
func LoadSeries(ctx context.Context, store state.Store, partition int, head *state.Head, into *fleet.Fleet,
	afterChunk func()) error {
	into.Reserve(head.Series)
	err := store.LoadChunks(ctx, partition, head, func(data []byte, format uint8) error {
		defer afterChunk()
		return asDamage(into.Load(data, fleet.Format(format)))
	})
	if err != nil {
		return err
	}
	if err := endLoading(into, head.Clock); err != nil {
		return fmt.Errorf("the checkpoint %w", asDamage(err))
	}
	return nil
}

// loadRules returns those of the head. Large ones take seconds to parse, so the claims of one round share them.
func (r *recovery) loadRules(ctx context.Context) (*rules.Set, error) {
	stored := &r.p.head.Settings
	for _, set := range *r.knownRules {
		if stored.RulesDigest == set.Digest() || stored.RulesDigest == "" && stored.Rules == set.Text {
			return set, nil
		}
	}
	text, err := r.Store.Rules(ctx, stored)
	if err != nil {
		return nil, err
	}
	set, err := rules.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("the checkpoint %w: its rules do not load: %w", state.ErrNewer, err)
	}
	*r.knownRules = append(*r.knownRules, set)
	return set, nil
}

func endLoading(f *fleet.Fleet, storedClock []byte) error {
	var clock fleet.Clock
	if err := json.Unmarshal(storedClock, &clock); err != nil {
		return err
	}
	return f.Loaded(clock)
}

// asDamage says what it means for a checkpoint that the fleet cannot load it.
func asDamage(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fleet.ErrUnknownTag):
		return fmt.Errorf("%w: %w", state.ErrNewer, err)
	}
	return fmt.Errorf("%w: %w", state.ErrCorrupt, err)
}

package consumer

import (
	"context"
	"errors"

	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// orders is what the loop is to do.
type orders struct {
	assigned []int
	forgets  []state.Forget
	rules    *rules.Set
	settings state.Settings // all but the rules
	mode     string         // of the output; empty where the stream's subjects decide

	isInputClosed bool // Its next generation waits for the last checkpoints.
}

var errRulesWait = errors.New("they wait until half a minute after the last worker of an older release has gone, " +
	"since that could not read them")

// mustRulesWait reports whether a worker that cannot read the rules may still get a partition.
func (o *orders) mustRulesWait() bool { return o.rules.Version > o.settings.Version }

// forNewPartition returns the settings as a head stores them.
func (o *orders) forNewPartition() state.Settings {
	settings := o.settings
	settings.SetRules(o.rules.Text, o.rules.Digest())
	return settings
}

// forPartition returns the settings that a partition is to have, and their rules.
func (o *orders) forPartition(p *partition) (state.Settings, *rules.Set) {
	settings, set := o.settings, o.rules
	// A former owner may have seen the end of an upgrade, which this worker has yet to learn of.
	settings.RaiseVersion(p.head.Settings.Version)
	settings.HasEvents = settings.HasEvents || p.head.Settings.HasEvents
	if set.Version > settings.Version {
		set = p.fleet.Rules()
	}
	settings.SetRules(set.Text, set.Digest())
	return settings, set
}

// keepRules comes before each head is stored, so that the rules which it names are there.
func keepRules(ctx context.Context, store state.Store, head *state.Head, set *rules.Set) error {
	if head.Settings.RulesDigest == "" {
		return nil
	}
	return store.KeepRules(ctx, head.Settings.RulesDigest, set.Text)
}

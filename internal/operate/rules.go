package operate

import (
	"context"
	"errors"

	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// PresentRules returns those that the pipeline's first partition follows.
func PresentRules(ctx context.Context, store state.Store) (*rules.Set, error) {
	shape, err := store.Broker.Shape(ctx)
	if err != nil {
		return nil, err
	}
	head, revision, err := store.In(shape.Layout.Current.ShardOf(0, shape.Partitions)).Head(ctx, 0)
	if err != nil {
		return nil, err
	}
	if !revision.Found {
		return nil, errors.New("no worker has run yet, so the pipeline has no rules; give --rules")
	}
	text, err := store.Rules(ctx, &head.Settings)
	if err != nil {
		return nil, err
	}
	return rules.Parse(text)
}

package state

import (
	"context"
	"slices"
	"time"
)

// Forget is a request that the matching series start afresh.
type Forget struct {
	ID      int64  `json:"id,string"` // It rises from request to request, even if the list is lost.
	Pattern string `json:"pattern"`
	// IsErasing says that the pattern is on sensors, and that the checkpoints must keep nothing of them.
	IsErasing bool `json:"erasing,omitempty"`
}

func (s Store) forgetsKey() key { return key{s.Broker.Shared, "forgets"} }

// Forgets returns the requests that some partition may have yet to apply, oldest first.
func (s Store) Forgets(ctx context.Context) ([]Forget, error) {
	list, _, err := read[[]Forget](ctx, s, s.forgetsKey())
	return list, err
}

// AddForget files a request. It drops those whose ID is below applied, since every partition has applied them.
func (s Store) AddForget(ctx context.Context, pattern string, applied int64) (id int64, err error) {
	return s.addForget(ctx, Forget{Pattern: pattern}, applied)
}

// AddErasingForget is AddForget for a pattern on sensors that are being erased.
func (s Store) AddErasingForget(ctx context.Context, pattern string) (id int64, err error) {
	return s.addForget(ctx, Forget{Pattern: pattern, IsErasing: true}, 0)
}

func (s Store) addForget(ctx context.Context, request Forget, applied int64) (id int64, err error) {
	_, err = update(ctx, s, s.forgetsKey(), func(list *[]Forget, _ Revision) bool {
		id = max(time.Now().UnixNano(), applied+1)
		if n := len(*list); n > 0 {
			id = max(id, (*list)[n-1].ID+1)
		}
		request.ID = id
		*list = append(slices.DeleteFunc(*list, func(f Forget) bool { return f.ID < applied }), request)
		return true
	})
	s.Nudge()
	return id, err
}

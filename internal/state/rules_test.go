package state_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

func newStore(t *testing.T) state.Store {
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
		return err
	})
	return p.Store
}

func keep(t *testing.T, s state.Store, text string) *state.Settings {
	settings := &state.Settings{Version: 3}
	settings.SetRules(text, fmt.Sprintf("%x", sha256.Sum256([]byte(text))))
	Must(t, s.KeepRules(t.Context(), settings.RulesDigest, text))
	return settings
}

func chunksOfRules(t *testing.T, s state.Store) []string {
	subjects, err := s.Broker.Server.Subjects(t.Context(), "KV_"+s.Broker.State, "$KV."+s.Broker.State+".rules.>")
	Must(t, err)
	return subjects
}

func TestRulesAreStoredOnceAndStayWhileAHeadNamesThem(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	large := strings.Repeat("# a line\n", 200_000)
	named, unnamed := keep(t, s, large), keep(t, s, "# small")
	keep(t, s, large)
	chunksOfLarge := (len(large) + s.ChunkBytes() - 1) / s.ChunkBytes()
	if got := len(chunksOfRules(t, s)); got != chunksOfLarge+1 {
		t.Fatalf("there are %d chunks, want %d", got, chunksOfLarge+1)
	}
	_, err := s.SwapHead(t.Context(), 1, &state.Head{Settings: *named}, 0)
	Must(t, err)
	Must(t, s.SweepRules(t.Context(), 2, 0))
	if text, err := s.Rules(t.Context(), named); text != large || len(chunksOfRules(t, s)) != chunksOfLarge {
		t.Errorf("the named rules have %d bytes (%v), in %q", len(text), err, chunksOfRules(t, s))
	}
	if _, err := s.Rules(t.Context(), unnamed); !errors.Is(err, state.ErrCorrupt) {
		t.Errorf("the swept rules give %v", err)
	}

	Must(t, s.Broker.Server.Purge(t.Context(), "KV_"+s.Broker.State, chunksOfRules(t, s)[0]))
	if _, err := s.Rules(t.Context(), named); !errors.Is(err, state.ErrCorrupt) {
		t.Errorf("rules that lack a chunk give %v", err)
	}
}

// beforeSecondLook runs something just before a sweep reads the heads for the second time.
type beforeSecondLook struct {
	broker.Server
	looks *int
	run   func()
}

func (b beforeSecondLook) Get(ctx context.Context, stream string, lookup broker.Lookup) (*broker.Stored, error) {
	if strings.HasSuffix(lookup.Last, ".head.0") {
		*b.looks++
		if *b.looks == 2 {
			b.run()
		}
	}
	return b.Server.Get(ctx, stream, lookup)
}

func TestRulesThatAreKeptAgainDuringASweepStayWithoutAHead(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	old := keep(t, s, "# old")
	var fresh *state.Settings
	s.Broker.Server = beforeSecondLook{s.Broker.Server, new(int), func() {
		keep(t, s, "# old")
		fresh = keep(t, s, "# fresh")
	}}
	Must(t, s.SweepRules(t.Context(), 1, time.Millisecond))
	for want, settings := range map[string]*state.Settings{"# old": old, "# fresh": fresh} {
		if text, err := s.Rules(t.Context(), settings); text != want {
			t.Errorf("got %q (%v), want %q", text, err, want)
		}
	}
}

package integration

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// largeRules has an entry for each of so many sensors. Ten thousand take more than any one message of NATS.
func largeRules(sensors int, noise float64) string {
	var text strings.Builder
	text.WriteString("rules:\n")
	for i := range sensors {
		fmt.Fprintf(&text, "- {match: sim.%02d, model: random-walk, q: %d, r: %v}", i, 1+i%5, noise)
		text.WriteString(" #" + strings.Repeat("-", 60) + "\n")
	}
	return text.String()
}

func isExactUnder(p *Pipeline, results int, rules ...string) {
	p.T.Helper()
	p.Drain()
	evidence := checker.Gather(p)
	evidence.Rules = append(evidence.Rules, rules...)
	Must(p.T, evidence.Check())
	Equal(p.T, "results", p.Rows(), results)
}

func TestACrashIsReplayedUnderLargeRulesThatOnlyTheCheckpointsStillHave(t *testing.T) {
	t.Parallel()
	before, after := largeRules(10_000, 1), largeRules(10_000, 9)
	path := File(t, "rules.yaml", before)
	p := New(t, "RULES_FILE="+path)
	w, next := p.Worker("CHECKPOINT_INTERVAL=1h"), Walks(20, 12)
	p.Feed(next, 500)
	p.AwaitRows(500)
	w.Kill()
	Must(t, os.WriteFile(path, []byte(after), 0o600))
	p.Feed(next, 500)
	p.Worker()
	isExactUnder(p, 1000, before)
	awaitStatus(p, ": healthy", "9960 more rules apply to no series")
}

func TestLargeRulesWaitForTheLastReleaseToGo(t *testing.T) {
	t.Parallel()
	p, old := madeBy(t, SecondRelease)
	small, err := os.ReadFile(p.Setting("RULES_FILE"))
	Must(t, err)
	path := File(t, "own.yaml", string(small))
	current, next := p.Worker("RULES_FILE="+path), Walks(20, 13)
	p.AwaitShares(old, current)
	large := largeRules(10_000, 1)
	Must(t, os.WriteFile(path, []byte(large), 0o600))
	current.Signal(syscall.SIGHUP)
	awaitStatus(p, "applying the rules: they wait")
	p.Feed(next, 500)
	current.Stop()
	p.Feed(next, 500)
	p.Drain() // The old worker has loaded what the new one stored.
	old.Stop()
	current.Start()
	Eventually(t, Patience, func() error {
		head, _, err := p.Head(t.Context(), 0)
		return Unless(head.Settings.RulesDigest != "", "the rules still wait (%v)", err)
	})
	p.Feed(next, 500)
	isExactUnder(p, 1500, large)
}

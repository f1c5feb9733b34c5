package health_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/health"
)

func expect(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s are %q, want %q", what, got, want)
	}
}

func TestAnActivityHoldsAProblemARiskAndALinkAtOnce(t *testing.T) {
	var board health.Board
	board.Report("publishing", health.Problem, "refused")
	board.Report("publishing", health.Risk, "QoS 0 may lose results")
	board.Report("publishing", health.Link, "MQTT 5")
	expect(t, "problems", board.Problems(), "publishing: refused")
	expect(t, "risks", board.Risks(), "QoS 0 may lose results")
	expect(t, "links", board.Links(), "publishing: MQTT 5")

	board.Report("publishing", health.Risk, "")
	board.Report("publishing", health.Link, "")
	expect(t, "problems", board.Problems(), "publishing: refused")
	expect(t, "risks", board.Risks())
	expect(t, "links", board.Links())
	expect(t, "other problems", board.Problems("publishing"))
}

func TestOnlyWhatBlocksMakesAWorkerUnready(t *testing.T) {
	var board health.Board
	board.Report("rules", health.Problem, "line 3 is wrong")
	if !board.Ready() {
		t.Error("a problem that does not block made the worker unready")
	}
	board.Tried("reading", errors.New("no stream"))
	if board.Ready() {
		t.Error("the worker is ready although a try failed")
	}
	board.Tried("reading", context.Canceled)
	expect(t, "problems", board.Problems(), "reading: no stream", "rules: line 3 is wrong")
	board.Tried("reading", nil)
	if !board.Ready() {
		t.Error("the worker is unready although the last try worked")
	}
}

func TestWorkThatHangsIsAProblemUntilItEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var board health.Board
		done := board.Watch("inserting", time.Minute)
		time.Sleep(time.Minute - time.Second)
		expect(t, "problems", board.Problems())
		time.Sleep(2 * time.Second)
		expect(t, "problems", board.Problems(), "inserting: there has been no answer for 1m0s")
		done()
		expect(t, "problems", board.Problems())
	})
}

func TestRetryWaitsLongerEachTimeAndStopsAtAFinalError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var board health.Board
		var waits []time.Duration
		last := time.Now()
		fatal := errors.New("no such table")
		err := board.Retry(t.Context(), "inserting", func() error {
			waits = append(waits, time.Since(last))
			last = time.Now()
			if len(waits) == 12 {
				return health.Final{Err: fatal}
			}
			return errors.New("busy")
		})
		if !errors.Is(err, fatal) {
			t.Fatalf("Retry returned %v", err)
		}
		for i, wait := range waits[1:] {
			longest := min(25*time.Millisecond<<i, 2*time.Second)
			if wait > longest || wait < longest*3/4 {
				t.Errorf("wait %d took %v, want up to a quarter below %v", i+1, wait, longest)
			}
		}
		expect(t, "problems", board.Problems())
	})
}

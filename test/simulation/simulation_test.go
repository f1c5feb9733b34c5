package simulation

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/test/checker"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 10_000, "how many seeds to run; with 1, the workers' log is shown")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *seeds > 1 {
		slog.SetDefault(slog.New(slog.DiscardHandler))
	}
	debug.SetGCPercent(800) // A run makes much garbage, and keeps next to nothing.
	os.Exit(m.Run())
}

func play(t *testing.T, story Story) (history uint64, err error) {
	defer func() {
		if problem := recover(); problem != nil {
			err = fmt.Errorf("%v", problem)
		}
	}()
	synctest.Test(t, func(*testing.T) { history, err = Play(story) })
	return history, err
}

func TestEveryRecordIsStoredOnce(t *testing.T) {
	playMany(t, *seeds, Story{})
}

// These seeds reach corners that few others do.
func TestTheGroupsWakeAmidRacesAndForgets(t *testing.T) {
	for _, seed := range []uint64{595, 13027, 43231, 50985} {
		if _, err := play(t, Story{Seed: seed}); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

// Such a story takes several times as long.
func TestEveryRecordIsStoredOnceWhileTheShardsChange(t *testing.T) {
	playMany(t, max(*seeds/10, 1), Story{HasShards: true})
}

func playMany(t *testing.T, count uint64, story Story) {
	lanes := uint64(runtime.GOMAXPROCS(0))
	name := t.Name()
	for lane := range lanes {
		t.Run(fmt.Sprint("lane", lane), func(t *testing.T) {
			t.Parallel()
			story := story
			failures := 0
			for story.Seed = *firstSeed + lane; story.Seed < *firstSeed+count && failures < 5; story.Seed += lanes {
				if _, err := play(t, story); err != nil {
					failures++
					t.Errorf("go test ./test/simulation -run '%s$' -seeds 1 -seed %d\n%v", name, story.Seed, err)
				}
			}
		})
	}
}

// Within one virtual instant, Go's scheduler decides the order of a worker's goroutines. In a few seeds that matters.
// A choice that is not seeded would change most of them.
func TestNearlyEverySeedGivesTheSameRunEachTime(t *testing.T) {
	const mostVarying = 8
	var varying []uint64
	for seed := range uint64(200) {
		story := Story{Seed: seed, HasShards: seed%10 == 0}
		first, _ := play(t, story)
		if second, _ := play(t, story); first != second {
			varying = append(varying, seed)
		}
	}
	if len(varying) > mostVarying {
		t.Errorf("these seeds gave two different runs: %v", varying)
	}
}

func TestTheSimulationCatchesABrokenProtocol(t *testing.T) {
	floor := regexp.MustCompile(`,"floor":\d+`)
	onMarkers := func(change func(*nats.Msg)) func(*nats.Msg) {
		return func(m *nats.Msg) {
			if strings.Contains(m.Subject, ".marker.") {
				change(m)
			}
		}
	}
	for name, sabotage := range map[string]func(*nats.Msg){
		"no fence": onMarkers(func(marker *nats.Msg) { marker.Header.Del(jetstream.ExpectedLastSubjSeqHeader) }),
		// The first release had this fault: a claim's marker hid a torn batch from the next claim.
		"no floor": onMarkers(func(marker *nats.Msg) { marker.Data = floor.ReplaceAll(marker.Data, nil) }),
		// The markers keep their fences, so a stale writer gets only its records in.
		"no fence on the records of a fast batch": func(m *nats.Msg) {
			m.Header.Del(jetstream.ExpectedLastSeqHeader)
			if m.Header.Get(jetstream.ExpectedLastSubjSeqSubjHeader) != "" {
				m.Header.Del(jetstream.ExpectedLastSubjSeqHeader)
			}
		},
	} {
		doubled := 0
		for seed := range uint64(200) {
			if _, err := play(t, Story{Seed: seed, Sabotage: sabotage}); errors.Is(err, checker.ErrDoubled) {
				doubled++
			}
		}
		t.Logf("%s: %d of 200 seeds end with doubled records", name, doubled)
		if doubled == 0 {
			t.Errorf("%s goes unnoticed", name)
		}
	}
}

func TestTheSimulationCatchesACopyThatReplacesANewerCheckpoint(t *testing.T) {
	unfenceFirstHeads := func(m *nats.Msg) {
		if strings.Contains(m.Subject, ".head.") && m.Header.Get(jetstream.ExpectedLastSubjSeqHeader) == "0" {
			m.Header.Del(jetstream.ExpectedLastSubjSeqHeader)
		}
	}
	for seed := range uint64(500) {
		if _, err := play(t, Story{Seed: seed, HasShards: true, Sabotage: unfenceFirstHeads}); err != nil {
			t.Logf("seed %d: %v", seed, err)
			return
		}
	}
	t.Error("it goes unnoticed")
}

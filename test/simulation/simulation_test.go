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

func play(t *testing.T, seed uint64, sabotage func(*nats.Msg)) (history uint64, err error) {
	defer func() {
		if problem := recover(); problem != nil {
			err = fmt.Errorf("%v", problem)
		}
	}()
	synctest.Test(t, func(*testing.T) { history, err = Play(seed, sabotage) })
	return history, err
}

func TestEveryRecordIsStoredOnce(t *testing.T) {
	lanes := uint64(runtime.GOMAXPROCS(0))
	for lane := range lanes {
		t.Run(fmt.Sprint("lane", lane), func(t *testing.T) {
			t.Parallel()
			failures := 0
			for seed := *firstSeed + lane; seed < *firstSeed+*seeds && failures < 5; seed += lanes {
				if _, err := play(t, seed, nil); err != nil {
					failures++
					t.Errorf("go test ./test/simulation -run StoredOnce -seeds 1 -seed %d\n%v", seed, err)
				}
			}
		})
	}
}

func TestASeedGivesTheSameRunEachTime(t *testing.T) {
	for seed := range uint64(200) {
		first, _ := play(t, seed, nil)
		if second, _ := play(t, seed, nil); first != second {
			t.Errorf("seed %d gave two different runs", seed)
		}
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
			if _, err := play(t, seed, sabotage); errors.Is(err, checker.ErrDoubled) {
				doubled++
			}
		}
		t.Logf("%s: %d of 200 seeds end with doubled records", name, doubled)
		if doubled == 0 {
			t.Errorf("%s goes unnoticed", name)
		}
	}
}

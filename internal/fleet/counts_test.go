package fleet

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/test/tahu"
)

const birthWasMissed = "!the Sparkplug alias is unknown: the node's seq has started again, so a birth was missed; " +
	"have the node send its births again"

// noting returns a fleet, and the gaps and restarts that it has noticed.
func noting(t *testing.T) (*Fleet, *[]string) {
	f, gaps := New(Settings{Rules: parse(t, plainModel)}), new([]string)
	f.OnNotice = func(n sparkplug.Notice) {
		if word := map[sparkplug.NoticeKind]string{sparkplug.Gap: "gap", sparkplug.Restart: "restart"}[n.Kind]; word != "" {
			*gaps = append(*gaps, fmt.Sprint(word, " ", n.From, "-", n.To))
		}
	}
	return f, gaps
}

func TestWhatTheCountOfANodeShows(t *testing.T) {
	for _, c := range []struct {
		seqs       []int // of the data after a birth at 0
		gaps, last string
	}{
		{[]int{1, 2, 3}, "", "n:a=2"},
		{[]int{1, 5}, "gap 1-5", "n:a=1"},
		{[]int{255, 0, 1}, "gap 0-255", "n:a=2"},
		{[]int{240, 17}, "gap 0-240 gap 240-17", "n:a=1"}, // 32 are lost.
		{[]int{240, 18}, "gap 0-240 restart 240-18", birthWasMissed},
		{[]int{1, 2, 3, 1, 2}, "restart 3-1", birthWasMissed},
		{[]int{1, 1}, "restart 1-1", birthWasMissed},
		{[]int{0, 0, 0}, "", "n:a=2"},
		{[]int{1, tahu.NoSeq, 2}, "", "n:a=2"},
	} {
		f, gaps := noting(t)
		got := hand(f, tahu.Make("NBIRTH/n", 0, tahu.Metric{Name: "a", Alias: 1}), tahuNoon)
		for i, seq := range c.seqs {
			got = hand(f, tahu.Make("NDATA/n", seq, tahu.Metric{Alias: 1, Value: float64(i)}), tahuNoon)
		}
		if got != c.last || strings.Join(*gaps, " ") != c.gaps {
			t.Errorf("%v gives %q and %q", c.seqs, *gaps, got)
		}
	}
}

func TestAfterAMissedBirthOnlyAliasesWait(t *testing.T) {
	f, gaps := noting(t)
	a, byAlias := tahu.Metric{Name: "a", Alias: 1, Value: 1}, tahu.Metric{Alias: 1, Value: 2}
	for i, c := range []struct {
		message tahu.Message
		want    string
	}{
		{tahu.Make("NBIRTH/n", 0, a), "n:a=1"},
		{tahu.Make("DBIRTH/n/d", 1, a), "d:a=1"},
		{tahu.Make("DDATA/n/d", 2, byAlias), "d:a=2"},
		{tahu.Make("DDATA/n/d", 2, byAlias), "d:a=2"},
		{tahu.Make("DBIRTH/n/d", 1, tahu.Metric{Name: "b", Alias: 1, Value: 3}), "d:b=3"},
		{tahu.Make("DDATA/n/d", 2, byAlias), "d:b=2"},
		{tahu.Make("NDATA/n", 3, byAlias), birthWasMissed},
		{tahu.Make("NDATA/n", 4, a), "n:a=1"},
		{tahu.Make("NDEATH/n", tahu.NoSeq), "n:a=NaN missing, d:b=NaN missing"},
		{tahu.Make("NBIRTH/n", 0, a), "n:a=1"},
		{tahu.Make("NDATA/n", 1, byAlias), "n:a=2"},
	} {
		if got := hand(f, c.message, tahuNoon+int64(i)); got != c.want {
			t.Errorf("message %d: got %s, want %s", i, got, c.want)
		}
	}
	if fmt.Sprint(*gaps) != "[restart 2-1]" {
		t.Errorf("it has noticed %q", *gaps)
	}
}

// Each value says which metric it is of, and each birth deals the aliases out anew.
func TestAMissedBirthPutsNoValueIntoAnotherSeries(t *testing.T) {
	for seed := range uint64(50) {
		f, gaps := noting(t)
		rng := rand.New(rand.NewPCG(seed, 4))
		missed := 0
		for life := range 10 {
			aliases := rng.Perm(3)
			var birth []tahu.Metric
			for i, alias := range aliases {
				birth = append(birth, tahu.Metric{Name: fmt.Sprint("m", i), Alias: uint64(alias + 1), Value: float64(i)})
			}
			isMissed := life > 0 && rng.IntN(2) == 0
			if isMissed {
				missed++
			} else {
				hand(f, tahu.Make("NBIRTH/n", 0, birth...), tahuNoon)
			}
			// A life that ends within 32 of the top could not be told from a gap.
			for seq := range 2 + rng.IntN(220) + 256*rng.IntN(2) {
				i := rng.IntN(3)
				got := hand(f, tahu.Make("NDATA/n", (seq+1)%256, tahu.Metric{Alias: birth[i].Alias, Value: float64(i)}), tahuNoon)
				if want := fmt.Sprintf("n:m%d=%d", i, i); got != want && (got != birthWasMissed || !isMissed) {
					t.Fatalf("seed %d: got %s, want %s", seed, got, want)
				}
			}
		}
		if len(*gaps) != missed {
			t.Errorf("seed %d: %d births were missed, and it has noticed %q", seed, missed, *gaps)
		}
	}
}

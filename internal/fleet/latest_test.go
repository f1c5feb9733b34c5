package fleet

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"fleetfilter/internal/record"
	"fleetfilter/test/seeded"
)

func TestTheLatestResultIsTheLastThatWasGivenThroughLoadsAndChanges(t *testing.T) {
	compared := 0
	for seed := range uint64(18) {
		p := &plant{Rand: rand.New(rand.NewPCG(seed, 27)), now: noon}
		settings := Settings{
			Rules: parse(t, everyFeature[seed/3%3]), HasEvents: true, Limits: Limits{ForgetAfter: 3 * time.Minute},
		}
		f := &reloading{Fleet: New(settings)}
		f.Role = Role(seed % 3)
		want := map[record.Key]string{}
		for second := range 400 {
			for _, m := range p.next() {
				m.Received, m.Seq = int64(p.now), uint64(second+1)
				f.Process(&m, func(r *record.Record) {
					if r.Kind == record.ResultKind && r.Result.Status != record.Late && r.Result.Status != record.Duplicate {
						want[f.table.keyOf(r.Result.Sensor, r.Result.Field)] = string(r.AppendJSON(nil))
					}
				})
			}
			if p.IntN(60) == 0 {
				settings.Rules = parse(t, everyFeature[p.IntN(3)])
				f.reload(t, f.Configure(settings))
			} else if p.IntN(3) == 0 {
				f.reload(t, false)
			}
			for _, s := range f.table.rows {
				got, err := f.Latest(s.key())
				if errors.Is(err, ErrNoResult) && (want[s.key()] == "" || !s.latest.isKnown && len(s.watched.Recent()) == 0) {
					continue // It has had none, or none since it was forgotten.
				}
				if err != nil || string(got.AppendJSON(nil)) != want[s.key()] {
					t.Fatalf("seed %d, second %d: got %s (%v)\nwant %s", seed, second, got.AppendJSON(nil), err, want[s.key()])
				}
				compared++
			}
		}
	}
	if compared < 10_000 {
		t.Errorf("only %d results were compared", compared)
	}
}

func TestAResultFromBeforeAnUpgradeIsKnownToBeLost(t *testing.T) {
	w := newWatched(t, "")
	settings := w.settings
	settings.IsUpgrading = true
	w.Configure(settings)
	w.send("s", "1")
	settings.IsUpgrading = false
	w.Configure(settings)
	if _, err := w.Latest(record.KeysNamed("s")[0]); !errors.Is(err, ErrResultNotKept) {
		t.Errorf("got %v", err)
	}
}

func TestASearchFindsWhatAScanWouldPageByPage(t *testing.T) {
	name := func(tokens ...string) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(tokens), 1, 3), func(all []string) string {
			return strings.Join(all, ".")
		})
	}
	plain := name("a", "b", "ab", "é", "", "*")
	seeded.Check(t, func(rt *rapid.T) {
		f := New(Settings{Rules: parse(t, "rules: [{match: '>', model: constant, r: 1}]")})
		for range rapid.IntRange(1, 4).Draw(rt, "rounds") {
			overtaken := f.BeginSearch()
			for range rapid.IntRange(0, 12).Draw(rt, "series") {
				f.Apply(&record.Reading{Sensor: plain.Draw(rt, "sensor"), Field: plain.Draw(rt, "field")}, new(record.Result))
			}
			if rapid.Bool().Draw(rt, "forgets") {
				f.Forget("*.b")
			}
			pattern := name("a", "b", "*", "").Draw(rt, "pattern") + rapid.SampledFrom([]string{".*", ".>"}).Draw(rt, "end")
			var want, got []record.Key
			for _, s := range f.table.rows {
				if record.Match(pattern, s.key().Name().String()) {
					want = append(want, s.key())
				}
			}
			slices.Sort(want)
			for page := f.BeginSearch().Keys(pattern, "", 2); len(page) > 0; {
				got = append(got, page...)
				page = f.BeginSearch().Keys(pattern, page[len(page)-1], 2)
			}
			overtaken.Keys(pattern, "", 1)
			if !slices.Equal(got, want) {
				rt.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

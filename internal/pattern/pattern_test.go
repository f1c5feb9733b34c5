package pattern_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/pattern"
	"fleetfilter/internal/record"
)

func randomTokens(rng *rand.Rand, choices ...string) []string {
	tokens := make([]string, 1+rng.IntN(4))
	for i := range tokens {
		tokens[i] = choices[rng.IntN(len(choices))]
	}
	return tokens
}

func randomPattern(rng *rand.Rand) string {
	tokens := randomTokens(rng, "a", "b", "", "*", "a*")
	if rng.IntN(5) == 0 {
		tokens[len(tokens)-1] = ">"
	}
	return strings.Join(tokens, ".")
}

func TestATreeFindsWhatTryingEachPatternDoes(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var tree pattern.Tree
		patterns := make([]string, rng.IntN(30))
		for i := range patterns {
			patterns[i] = randomPattern(rng)
			tree.Add(patterns[i], i)
		}
		for range 100 {
			name := strings.Join(randomTokens(rng, "a", "b", "", "*", ">", "a*"), ".")
			var want []int
			for i, p := range patterns {
				if record.Match(p, name) {
					want = append(want, i)
				}
			}
			first, isFound := tree.First(name)
			got := tree.AppendAll(nil, name)
			if !slices.Equal(got, want) || isFound != (len(want) > 0) || isFound && first != want[0] {
				t.Fatalf("%q in %q: got %v, first %d; want %v", name, patterns, got, first, want)
			}
		}
	}
}

func TestDisjointRefusesWhatOverlapsAnyEarlierPattern(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 1))
		var set pattern.Disjoint
		var taken []string
		for range 30 {
			next := randomPattern(rng)
			want := !slices.ContainsFunc(taken, func(p string) bool { return record.Overlap(p, next) })
			if set.Add(next, nil) != want {
				t.Fatalf("%q after %q: want %v", next, taken, want)
			}
			if want {
				taken = append(taken, next)
			}
		}
	}
}

// allNames has every name of up to five tokens that the random patterns can tell apart.
func allNames() []string {
	names := []string{"a", "b", "", "a*", "other"}
	tokens := slices.Clone(names)
	for from := 0; strings.Count(names[from], ".") < 4; from++ {
		for _, token := range tokens {
			names = append(names, names[from]+"."+token)
		}
	}
	return names
}

func TestAnExceptionLetsTwoPatternsOverlapOnlyIfNoNameIsLeftToBoth(t *testing.T) {
	names, allowed := allNames(), 0
	for seed := range uint64(3000) {
		rng := rand.New(rand.NewPCG(seed, 2))
		first, second, exception := randomPattern(rng), randomPattern(rng), randomPattern(rng)
		if !record.Overlap(first, second) {
			continue
		}
		excepts := [2]*pattern.Tree{}
		excepts[seed%2] = new(pattern.Tree)
		excepts[seed%2].Add(exception, 0)
		want := !slices.ContainsFunc(names, func(name string) bool {
			return record.Match(first, name) && record.Match(second, name) && !record.Match(exception, name)
		})
		var set pattern.Disjoint
		if !set.Add(first, excepts[0]) || set.Add(second, excepts[1]) != want {
			t.Fatalf("%q and %q except %q: want %v", first, second, exception, want)
		}
		if want {
			allowed++
		}
	}
	if allowed < 10 {
		t.Errorf("only %d pairs were allowed", allowed)
	}
}

package broker

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// fewestByTrying goes through every way to give the streams their leaders.
func fewestByTrying(seats []seat, chosen []string) int {
	if len(chosen) == len(seats) {
		return mostOnOne(chosen)
	}
	next := seats[len(chosen)]
	fewest := len(seats)
	for _, server := range append([]string{next.leader}, next.others...) {
		fewest = min(fewest, fewestByTrying(seats, append(slices.Clone(chosen), server)))
	}
	return fewest
}

func TestLeadersAreSpreadAsEvenlyAsTheirReplicasAllowAndComeToRest(t *testing.T) {
	for seed := range uint64(500) {
		dice := rand.New(rand.NewPCG(seed, 0))
		servers, shards := 2+dice.IntN(5), 2+dice.IntN(5)
		replicas := 1 + dice.IntN(min(servers, 4))
		draw := func() (seats []seat) {
			for range shards {
				var names []string
				for _, n := range dice.Perm(servers)[:replicas] {
					names = append(names, fmt.Sprint("n", n))
				}
				seats = append(seats, seat{leader: names[0], others: names[1:]})
			}
			return seats
		}
		move := func(seats []seat, leaders []string) (hasMoved bool) {
			if got, want := mostOnOne(leaders), fewestByTrying(seats, nil); got != want {
				t.Fatalf("seed %d: a server leads %d streams, where %d would do", seed, got, want)
			}
			for i, leader := range leaders {
				if s := &seats[i]; leader != s.leader {
					s.others[slices.Index(s.others, leader)] = s.leader
					s.leader = leader
					hasMoved = true
				}
			}
			return hasMoved
		}
		inputs, outputs := draw(), draw()
		for round := 0; ; round++ {
			inputLeaders, outputLeaders := chooseLeaders(inputs, outputs)
			hasInputMoved, hasOutputMoved := move(inputs, inputLeaders), move(outputs, outputLeaders)
			if !hasInputMoved && !hasOutputMoved {
				break
			}
			if round > shards {
				t.Fatalf("seed %d: the leaders do not come to rest", seed)
			}
		}
		if replicas == servers && !slices.Equal(leadersOf(inputs), leadersOf(outputs)) {
			t.Errorf("seed %d: a shard is on two servers, though each has every stream", seed)
		}
	}
}

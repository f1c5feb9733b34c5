package broker

import (
	"maps"
	"slices"
)

// seat is the servers that could lead a stream.
type seat struct {
	leader string
	others []string
}

// chooseLeaders returns the servers that are to lead the shards' inputs and outputs. No server is to lead more of
// either than it must. After that, a shard's two streams belong on one server, where its worker can reach both directly.
// Each move stops a stream for a moment, so the leaders stay unless the choice is better.
func chooseLeaders(inputs, outputs []seat) (inputLeaders, outputLeaders []string) {
	var choices [][]string
	for i, input := range inputs {
		all := append([]string{input.leader}, input.others...)
		isShared := func(server string) bool { return outputs[i].has(server) }
		choices = append(choices, preferring(isShared, all))
	}
	inputLeaders = match(choices)
	choices = nil
	for i, output := range outputs {
		all := append([]string{output.leader}, output.others...)
		leadsInput := func(server string) bool { return server == inputLeaders[i] }
		choices = append(choices, preferring(leadsInput, all))
	}
	outputLeaders = match(choices)
	if slices.Compare(costOf(inputLeaders, outputLeaders), costOf(leadersOf(inputs), leadersOf(outputs))) < 0 {
		return inputLeaders, outputLeaders
	}
	return leadersOf(inputs), leadersOf(outputs)
}

func (s seat) has(server string) bool { return server == s.leader || slices.Contains(s.others, server) }

func leadersOf(seats []seat) (leaders []string) {
	for _, s := range seats {
		leaders = append(leaders, s.leader)
	}
	return leaders
}

// preferring puts some servers before the others.
func preferring(isPreferred func(string) bool, servers []string) []string {
	var first, rest []string
	for _, server := range servers {
		if isPreferred(server) {
			first = append(first, server)
		} else {
			rest = append(rest, server)
		}
	}
	return append(first, rest...)
}

// costOf returns the most inputs and outputs that servers lead, added up, and then the shards that are on two servers.
func costOf(inputLeaders, outputLeaders []string) []int {
	split := 0
	for i := range inputLeaders {
		if inputLeaders[i] != outputLeaders[i] {
			split++
		}
	}
	return []int{mostOnOne(inputLeaders) + mostOnOne(outputLeaders), split}
}

func mostOnOne(leaders []string) int {
	counts := map[string]int{}
	for _, leader := range leaders {
		counts[leader]++
	}
	return slices.Max(slices.Collect(maps.Values(counts)))
}

// matching gives each stream one of its choices, with at most so many streams on a server.
type matching struct {
	choices [][]string // of each stream, the best first
	chosen  []string
	led     map[string][]int // the streams of each server
	most    int
}

// match returns a choice for each stream, such that the server with the most streams has as few as it can.
func match(choices [][]string) []string {
	m := &matching{choices: choices, chosen: make([]string, len(choices)), led: map[string][]int{}, most: 1}
	for stream := range choices {
		for !m.place(stream, map[string]bool{}) {
			m.most++
		}
	}
	return m.chosen
}

// place finds room for a stream. If need be it moves others on, to servers that it has not visited yet.
func (m *matching) place(stream int, isVisited map[string]bool) bool {
	for _, server := range m.choices[stream] {
		if !isVisited[server] && len(m.led[server]) < m.most {
			m.led[server] = append(m.led[server], stream)
			m.chosen[stream] = server
			return true
		}
	}
	for _, server := range m.choices[stream] {
		if isVisited[server] {
			continue
		}
		isVisited[server] = true
		for i, other := range m.led[server] {
			if m.place(other, isVisited) {
				m.led[server][i] = stream
				m.chosen[stream] = server
				return true
			}
		}
	}
	return false
}

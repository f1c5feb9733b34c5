package shards

import (
	"fmt"
	"strconv"
	"strings"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// Two streams cannot listen on one subject, so only a mapping in the NATS account can spread the readings over shards.

// Mapping is one line of an account's mappings.
type Mapping struct {
	From string
	To   string
}

// String returns the line as a server's configuration has it.
func (m Mapping) String() string { return strconv.Quote(m.From) + ": " + strconv.Quote(m.To) }

// inputPatterns returns all subjects on which devices publish.
func inputPatterns(pipeline record.Pipeline, shape broker.Shape) []string {
	return append([]string{pipeline.All(record.Raw)}, shape.InputSubjects...)
}

// Mappings returns those that send the readings to a generation's streams. The released streams need none.
func Mappings(pipeline record.Pipeline, shape broker.Shape, g broker.Generation) (mappings []Mapping) {
	if !g.IsSharded() {
		return nil
	}
	for _, pattern := range inputPatterns(pipeline, shape) {
		partition := fmt.Sprintf("{{partition(%d)}}", shape.Partitions)
		if !record.HasWildcard(pattern) {
			// The server takes no function in the mapping of a single subject.
			partition = strconv.Itoa(record.PartitionOf(pattern, shape.Partitions))
		}
		to := pipeline.Numbered(record.ShardIn, g.Shards) + "." + partition + "." + withWildcardFunctions(pattern)
		mappings = append(mappings, Mapping{From: pattern, To: to})
	}
	return mappings
}

func withWildcardFunctions(pattern string) string {
	tokens := strings.Split(pattern, ".")
	stars := 0
	for i, token := range tokens {
		if token == "*" {
			stars++
			tokens[i] = fmt.Sprintf("{{wildcard(%d)}}", stars)
		}
	}
	return strings.Join(tokens, ".")
}

// Grants returns what devices must be allowed to publish on, since NATS checks that after it has mapped a subject.
// They hold for any number of shards.
func Grants(pipeline record.Pipeline, shape broker.Shape) (grants []string) {
	for _, pattern := range inputPatterns(pipeline, shape) {
		grants = append(grants, pipeline.Prefix(record.ShardIn)+"*.*."+pattern)
	}
	return grants
}

// remedy says in one line what the servers' configuration needs for a generation.
func remedy(pipeline record.Pipeline, shape broker.Shape, g broker.Generation) string {
	if !g.IsSharded() {
		// A reload does not notice that the whole block is gone.
		return "remove the account's mappings of " + strings.Join(inputPatterns(pipeline, shape), " and ") +
			", leave the block even if it is empty"
	}
	var lines []string
	for _, m := range Mappings(pipeline, shape, g) {
		lines = append(lines, m.String())
	}
	return "give the account: mappings { " + strings.Join(lines, ", ") + " }"
}

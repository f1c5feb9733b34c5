package current

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// pageTime is the time after which a page ends, however short it is. The next one goes on from there.
const pageTime = 500 * time.Millisecond

// Fleet is a pipeline's series, as one worker sees them.
type Fleet struct {
	Pipeline record.Pipeline
	Shape    broker.Shape
	Rules    *rules.Set
	// Ask puts a question to the owner of its partition.
	Ask func(context.Context, *Question) (Answer, error)
}

// Page answers a request with results of at most so many bytes. It fails unless every partition on its way answers.
func (f *Fleet) Page(ctx context.Context, r Request, mostBytes int) (Page, error) {
	if err := r.Check(); err != nil {
		return Page{}, err
	}
	if !record.HasWildcard(r.Match) {
		return f.pageOfName(ctx, r, mostBytes)
	}
	at, rest, err := f.start(r.After)
	if err != nil {
		return Page{}, err
	}
	var page Page
	room := cmp.Or(r.Limit, MostResults)
	began := time.Now()
	for i, n := range rest {
		at.Partition = n
		if i > 0 && (room == 0 || time.Since(began) > pageTime) {
			page.Next = at.encode()
			break
		}
		answer, err := f.ask(ctx, &Question{
			Partition: n, Match: r.Match, After: at.After, Limit: room, Bytes: mostBytes - len(page.Results),
		})
		if err != nil {
			return Page{}, err
		}
		page.add(&answer)
		room -= answer.Count
		if answer.HasMore && len(page.Results) == 0 && bytes.Equal(answer.Last, at.After) {
			return Page{}, errTooLarge
		}
		at.After = answer.Last
		if answer.HasMore {
			page.Next = at.encode()
			break
		}
	}
	return page, nil
}

var errTooLarge = Refusal{Unavailable, "a result does not fit into a reply; raise the max_payload of NATS"}

// start returns where a page starts, and the partitions from there on.
func (f *Fleet) start(after string) (at place, rest []int, err error) {
	generation := f.Shape.Layout.Current
	for n := range f.Shape.Partitions {
		rest = append(rest, n)
	}
	if !generation.IsSharded() {
		rest = append(rest, broker.WildcardPartition(f.Shape.Partitions))
	}
	rest = append(rest, broker.GroupPartition(f.Shape.Partitions))
	if after == "" {
		return place{Generation: generation.Since}, rest, nil
	}
	at, err = parsePlace(after)
	first := slices.Index(rest, at.Partition)
	switch {
	case err != nil:
		return at, nil, err
	case at.Generation != generation.Since:
		return at, nil, Refusal{Outdated, "the number of shards has changed since the page before; start again"}
	case first < 0:
		return at, nil, errBadPlace
	}
	return at, rest[first:], nil
}

func (f *Fleet) ask(ctx context.Context, q *Question) (Answer, error) {
	q.Generation = f.Shape.Layout.Current.Since
	answer, err := f.Ask(ctx, q)
	if err != nil {
		return answer, fmt.Errorf("partition %d cannot answer: %w", q.Partition, err)
	}
	return answer, nil
}

// pageOfName answers a request with no wildcard, which needs only one page.
func (f *Fleet) pageOfName(ctx context.Context, r Request, mostBytes int) (page Page, err error) {
	if r.After != "" {
		return Page{}, errBadPlace
	}
	partitions := f.partitionsOf(r.Match)
	answers := make([]Answer, len(partitions))
	failures := make([]error, len(partitions))
	var asking sync.WaitGroup
	for i, n := range partitions {
		asking.Go(func() {
			answers[i], failures[i] = f.ask(ctx, &Question{Partition: n, Match: r.Match, Limit: MostResults, Bytes: mostBytes})
		})
	}
	asking.Wait()
	if err := cmp.Or(failures...); err != nil {
		return Page{}, err
	}
	for i := range answers {
		page.add(&answers[i])
		if answers[i].HasMore || len(page.Results) > mostBytes {
			return Page{}, errTooLarge
		}
	}
	return page, nil
}

// partitionsOf returns those that can hold a series with a name. The name does not show where its sensor ends,
// so there is one for each place where that can be. Those cover the node of a Sparkplug device too.
func (f *Fleet) partitionsOf(name string) (partitions []int) {
	for _, key := range record.KeysNamed(name) {
		sensor, _ := key.Names()
		for _, subject := range []string{
			f.Pipeline.Prefix(record.Raw) + sensor,
			f.Pipeline.Named(record.Raw, sensor), // A file that is replayed has it so.
			f.Pipeline.SubjectOf(sensor, f.Shape.InputSubjects),
		} {
			partitions = append(partitions, record.PartitionOf(subject, f.Shape.Partitions))
		}
	}
	if rule := f.Rules.DerivedNamed(name); rule != nil && rule.Group.IsAcross() {
		partitions = append(partitions, broker.GroupPartition(f.Shape.Partitions))
	}
	slices.Sort(partitions)
	return slices.Compact(partitions)
}

package consumer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/current"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// fleetInMemory returns 40 sensors in three partitions, and the names of their series.
func fleetInMemory() (all current.Fleet, names []string) {
	all = current.Fleet{Pipeline: "sensors", Shape: broker.Shape{Partitions: 3}, Rules: new(rules.Set)}
	partitions := map[int]*partition{}
	for n := range broker.GroupPartition(3) + 1 {
		partitions[n] = &partition{fleet: fleet.New(fleet.Settings{Rules: all.Rules})}
	}
	for i := range 40 {
		m := decode.Message{Sensor: fmt.Sprintf("s%d.%d", i%3, i), Payload: []byte(`{"a":1,"b":{"c":null}}`), Seq: 1}
		partitions[record.PartitionOf("sensors.raw."+m.Sensor, 3)].fleet.Process(&m, func(r *record.Record) {
			names = append(names, record.SeriesName(r.Result.Sensor, r.Result.Field))
		})
	}
	all.Ask = func(_ context.Context, q *current.Question) (current.Answer, error) {
		p := partitions[q.Partition]
		keys := record.KeysNamed(q.Match)
		if record.HasWildcard(q.Match) {
			keys = p.fleet.BeginSearch().Keys(q.Match, record.Key(q.After), q.Limit+1)
		}
		seen := new(loop).sight(p, keys)
		return seen.answer(q, keys), q.Check(len(partitions))
	}
	return all, names
}

// FuzzRequest wants every request to be refused, or to give each matching series once in pages within the limits.
func FuzzRequest(f *testing.F) {
	all, names := fleetInMemory()
	for _, seed := range []string{
		`{"match":">"}`, `{"match":"s1.*.a","limit":2}`, `{"match":"s0.3.a"}`, `{"match":"*.*.b.>","after":""}`, `null`,
		`{"match":">","after":"eyJnIjowLCJwIjoxLCJrIjpudWxsfQ"}`, `{"match":">","limit":-1}`, `{"match":">"}}`, ``,
		`{"match":">","after":"eyJnIjowLCJwIjo5LCJrIjpudWxsfQ"}`, `{"match":"a.>.b"}`, `{"match":".","limit":1}`,
	} {
		f.Add([]byte(seed), uint16(0))
		f.Add([]byte(seed), uint16(5000))
	}
	f.Fuzz(func(t *testing.T, data []byte, room uint16) {
		request, err := current.ParseRequest(data)
		isFromStart := request.After == ""
		mostBytes := 300 + int(room)
		counts := map[string]int{}
		for pages := 0; err == nil && (pages == 0 || request.After != ""); pages++ {
			var page current.Page
			page, err = all.Page(t.Context(), request, mostBytes)
			var reply struct{ Results []record.Name }
			if json.Unmarshal(page.AppendJSON(nil), &reply) != nil || len(page.Results) > mostBytes || pages > 200 ||
				request.Limit > 0 && len(reply.Results) > request.Limit {
				t.Fatalf("page %d is %s", pages, page.AppendJSON(nil))
			}
			for _, name := range reply.Results {
				counts[name.String()]++
			}
			request.After = page.Next
		}
		if refusal, _ := errors.AsType[current.Refusal](err); err != nil && refusal.Code/100 != 4 {
			t.Fatalf("got %v", err)
		}
		for _, name := range names {
			isMatch := err == nil && record.Match(request.Match, name)
			if counts[name] > 1 || counts[name] == 1 && !isMatch || counts[name] == 0 && isMatch && isFromStart {
				t.Fatalf("%s came %d times", name, counts[name])
			}
		}
	})
}

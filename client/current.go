package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/current"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// Current returns the latest result of each series that matches, in the order of their sensors and fields.
// Results with the status [Late] or [Duplicate] do not count. It needs a worker to be running.
//
// The list is never short: if a part of the fleet cannot answer, Current fails. [Options.OnLeftOut] tells of the one
// exception.
func (c *Client) Current(ctx context.Context, pattern string) ([]Result, error) {
	var results []Result
	var leftOut int
	request := current.Request{Match: pattern}
	for {
		var p page
		err := c.retry(ctx, func() (err error) {
			p, err = c.askForPage(ctx, request)
			return err
		})
		if refusal, _ := errors.AsType[current.Refusal](err); refusal.Code == current.Outdated {
			results = nil
			leftOut = 0
			request.After = ""
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("asking for current values: %w", err)
		}
		for _, text := range p.Results {
			r, err := record.ParseResult(text)
			if err != nil {
				return nil, fmt.Errorf("a current value cannot be read: %w", err)
			}
			results = append(results, resultOf(&r, text))
		}
		leftOut += p.Unknown
		if p.Next == "" {
			break
		}
		request.After = p.Next
	}
	if leftOut > 0 && c.onLeftOut != nil {
		c.onLeftOut(leftOut)
	}
	return onePerSeries(results), nil
}

// onePerSeries sorts results, and keeps the newest of each series. One that has come on two subjects has two filters.
func onePerSeries(results []Result) []Result {
	byName := func(a, b *Result) int { return cmp.Or(cmp.Compare(a.Sensor, b.Sensor), cmp.Compare(a.Field, b.Field)) }
	slices.SortFunc(results, func(a, b Result) int {
		return cmp.Or(byName(&a, &b), b.Origin.Received.Compare(a.Origin.Received))
	})
	return slices.CompactFunc(results, func(a, b Result) bool { return byName(&a, &b) == 0 })
}

type page struct {
	Results []json.RawMessage `json:"results"`
	Next    string            `json:"next"`
	Unknown int               `json:"unknown"`
}

func (c *Client) askForPage(ctx context.Context, request current.Request) (p page, err error) {
	const longestAnswer = 5 * time.Second
	if err := request.Check(); err != nil {
		return p, health.Final{Err: err}
	}
	ctx, cancel := context.WithTimeout(ctx, longestAnswer)
	defer cancel()
	text, _ := json.Marshal(request) // A Request always encodes.
	reply, err := c.conn.RequestWithContext(ctx, current.Subject(c.pipeline), text)
	if errors.Is(err, nats.ErrNoResponders) && request.After == "" {
		return p, health.Final{Err: fmt.Errorf("no worker of the pipeline %q is running (%w)", c.pipeline, err)}
	}
	if err != nil {
		return p, err
	}
	err = current.RefusalIn(reply)
	switch refusal, _ := errors.AsType[current.Refusal](err); refusal.Code {
	case 0:
		err = json.Unmarshal(reply.Data, &p)
		return p, err
	case current.Busy, current.Unavailable:
		return p, err
	}
	return p, health.Final{Err: err}
}

// Snapshot is [Client.Current] as of one place in the pipeline's output, which it returns too.
// A subscription from there gives exactly the records that have come since.
func (c *Client) Snapshot(ctx context.Context, pattern string) ([]Result, Cursor, error) {
	// The workers answer at different moments, all of which lie between these two ends.
	// So what the output has between them brings every series up to the second.
	before, err := c.End(ctx)
	if err != nil {
		return nil, "", err
	}
	results, err := c.Current(ctx, pattern)
	if err != nil {
		return nil, "", err
	}
	after, err := c.end(ctx)
	if err != nil {
		return nil, "", err
	}
	subscription, err := c.Subscribe(ctx, pattern, before)
	if err != nil {
		return nil, "", err
	}
	defer subscription.Close()
	results, err = subscription.update(ctx, results, after)
	if err != nil {
		return nil, "", err
	}
	return results, subscription.Cursor(), nil
}

// update reads until the subscription has passed a place, and gives each series its latest result.
func (s *Subscription) update(ctx context.Context, results []Result, until place) ([]Result, error) {
	indexes := make(map[record.Name]int, len(results))
	for i, r := range results {
		indexes[record.Name{Sensor: r.Sensor, Field: r.Field}] = i
	}
	for !s.at.hasPassed(until) {
		item, err := s.step(ctx)
		if err != nil {
			return nil, err
		}
		r := item.Result
		if r == nil || r.Status == Late || r.Status == Duplicate {
			continue
		}
		name := record.Name{Sensor: r.Sensor, Field: r.Field}
		if i, isListed := indexes[name]; isListed {
			results[i] = *r
		} else {
			indexes[name] = len(results)
			results = append(results, *r)
		}
	}
	return onePerSeries(results), nil
}

// Package listing is the questions that workers answer about the series they hold, and the answers.
// Both go between workers as JSON, so neighbouring releases must understand each other's.
package listing

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// Sorts are the orders that a query may ask for.
var Sorts = []string{"attention", "name", "value", "estimate", "error", "age"}

// The most that one query may ask for.
const (
	MaxPage    = 200
	MaxActive  = 10_000
	mostLabels = 4
)

// Query asks for a page of series.
type Query struct {
	Search       string          // part of the name, in any case
	Flag         string          // the name of one of watch.AllFlags, or empty
	Labels       []string        `json:",omitempty"` // that the sensor must have, each as name:value
	Sensors      map[string]bool `json:"-"`          // The worker that answers finds those that have them. Nil keeps all.
	Only         *record.Name    // just this series
	Sort         string          // one of Sorts, or empty for the order of the names
	Descending   bool
	After        *Place // the last row of the page before
	Limit        int
	Now          int64
	CountsRules  bool // This asks for Page.Matches.
	ListsLeftOut bool // With Only, this asks for Page.LeftOut of that sensor.
	MostActive   int  // This asks for Page.Active, with at most so many.
}

// Check says why a query cannot be answered. Only one that passes may be put to a fleet.
func (q *Query) Check() error {
	switch {
	case q.Limit < 0 || q.Limit > MaxPage:
		return fmt.Errorf("limit must be from 0 to %d", MaxPage)
	case q.MostActive < 0 || q.MostActive > MaxActive:
		return fmt.Errorf("the number of active events must be from 0 to %d", MaxActive)
	case q.Limit == 0 && q.MostActive == 0:
		return errors.New("the query asks for nothing")
	case len(q.Labels) > mostLabels || slices.ContainsFunc(q.Labels, isNoLabel):
		return fmt.Errorf("label must be a name and a value, such as site:hamburg, and come at most %d times", mostLabels)
	case q.Sort != "" && !slices.Contains(Sorts, q.Sort):
		return fmt.Errorf("sort must be one of %s", strings.Join(Sorts, ", "))
	case q.Flag != "" && watch.FlagNamed(q.Flag) == 0:
		return fmt.Errorf("flag must be one of %s", strings.Join(watch.AllFlags.Names(), ", "))
	}
	return nil
}

func isNoLabel(text string) bool {
	const longest = 600
	return !strings.Contains(text, ":") || len(text) > longest
}

// Place is a row's place in a query's order.
type Place struct {
	record.Name
	Rank float64 `json:"rank"`
}

func (q *Query) compare(a, b *Place) int {
	order := cmp.Compare(a.Rank, b.Rank)
	if order == 0 {
		order = cmp.Or(strings.Compare(a.Sensor, b.Sensor), strings.Compare(a.Field, b.Field))
	}
	if q.Descending {
		return -order
	}
	return order
}

// IsOnEarlierPage reports whether a place comes before the query's page.
func (q *Query) IsOnEarlierPage(at Place) bool { return q.After != nil && q.compare(&at, q.After) <= 0 }

// Offer adds a place that is on no earlier page to the best so far, which are in order, unless it is on a later one.
func (q *Query) Offer(best []Place, at Place) []Place {
	isOnLaterPage := len(best) == q.Limit && q.compare(&at, &best[q.Limit-1]) > 0
	if isOnLaterPage {
		return best
	}
	i, _ := slices.BinarySearchFunc(best, at, func(a, b Place) int { return q.compare(&a, &b) })
	best = slices.Insert(best, i, at)
	return best[:min(len(best), q.Limit)]
}

package fleet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Sorts are the orders that a query may ask for.
var Sorts = []string{"attention", "name", "value", "estimate", "error", "age"}

// The most that one query may ask for.
const (
	MaxPage   = 200
	MaxActive = 10_000
)

// Query asks for a page of series.
type Query struct {
	Search       string // part of the name, in any case
	Flag         string // one of FlagNames, or empty
	Only         *Name  // just this series
	Sort         string // one of Sorts, or empty for the order of the names
	Descending   bool
	After        *Place // the last row of the page before
	Limit        int
	Now          int64
	CountsRules  bool // This asks for Page.Matches.
	ListsLeftOut bool // With Only, this asks for Page.LeftOut of that sensor.
	MostActive   int  // This asks for Page.Active, with at most so many.
}

// Check says why a query cannot be answered. List and Merge take only queries that pass it.
func (q *Query) Check() error {
	switch {
	case q.Limit < 0 || q.Limit > MaxPage:
		return fmt.Errorf("limit must be from 0 to %d", MaxPage)
	case q.MostActive < 0 || q.MostActive > MaxActive:
		return fmt.Errorf("the number of active events must be from 0 to %d", MaxActive)
	case q.Limit == 0 && q.MostActive == 0:
		return errors.New("the query asks for nothing")
	case q.Sort != "" && !slices.Contains(Sorts, q.Sort):
		return fmt.Errorf("sort must be one of %s", strings.Join(Sorts, ", "))
	case q.Flag != "" && !slices.Contains(FlagNames[:], q.Flag):
		return fmt.Errorf("flag must be one of %s", strings.Join(FlagNames[:], ", "))
	}
	return nil
}

package state

import (
	"slices"
	"time"
)

// Tally counts the rows that the tables took from one range of the output stream.
type Tally struct {
	OutStream  uint64 `json:"stream,string"` // as in the tables
	From       uint64 `json:"from"`
	To         uint64 `json:"to"` // the first sequence after the range
	Results    uint64 `json:"results"`
	Rejections uint64 `json:"rejections"`
	// Oldest and Newest bound the rows' received times.
	Oldest int64 `json:"oldest,string"`
	Newest int64 `json:"newest,string"`
	At     int64 `json:"at,string"` // the broker's time of the range's last message
}

// Rows returns the number of rows in both tables.
func (t Tally) Rows() uint64 { return t.Results + t.Rejections }

// Ledger is what the tables should hold, oldest first. It lets the sink notice rows that ClickHouse has lost.
type Ledger []Tally

// finestTally is the stretch of time that the newest tallies may cover.
const finestTally = 10 * time.Second

// Add appends a tally, and drops those that ended more than keep before it. Two tallies are joined once they cover
// no more time than has passed since. So the ledger stays short, and a recent loss is still located closely.
func (l Ledger) Add(tally Tally, keep time.Duration) Ledger {
	l = append(l, tally)
	for i := len(l) - 2; i > 0; i-- {
		older, newer := &l[i], l[i+1]
		covered, passed := newer.At-l[i-1].At, tally.At-newer.At
		if older.OutStream == newer.OutStream && covered <= max(passed, int64(finestTally)) {
			older.To, older.At = newer.To, newer.At
			older.Results += newer.Results
			older.Rejections += newer.Rejections
			older.Oldest, older.Newest = min(older.Oldest, newer.Oldest), max(older.Newest, newer.Newest)
			l = slices.Delete(l, i+1, i+2)
		}
	}
	return slices.DeleteFunc(l, func(t Tally) bool { return keep > 0 && tally.At-t.At > int64(keep) })
}

// Newest returns the latest received time of any row counted, or 0.
func (l Ledger) Newest() (newest int64) {
	for _, tally := range l {
		newest = max(newest, tally.Newest)
	}
	return newest
}

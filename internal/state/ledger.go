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
	Events     uint64 `json:"events,omitempty"`
	// Oldest and Newest bound the rows' received times.
	Oldest int64 `json:"oldest,string"`
	Newest int64 `json:"newest,string"`
	At     int64 `json:"at,string"` // the broker's time of the range's last message
	// Anywhere says that the tables had some of the rows under other sequences, so only the received times can find
	// them.
	Anywhere bool `json:"anywhere,omitempty"`
}

// Rows returns the number of rows in all tables.
func (t Tally) Rows() uint64 { return t.Results + t.Rejections + t.Events }

// Lacking returns how many of its rows another count of the same range has not found.
func (t Tally) Lacking(found Tally) uint64 {
	return t.Rows() - min(found.Results, t.Results) - min(found.Rejections, t.Rejections) - min(found.Events, t.Events)
}

func (t *Tally) join(next Tally) {
	t.To = next.To
	t.At = next.At
	t.Oldest = min(t.Oldest, next.Oldest)
	t.Newest = max(t.Newest, next.Newest)
	if t.Anywhere {
		// Both may have counted the same rows, and a tally must never be too high.
		t.Results = max(t.Results, next.Results)
		t.Rejections = max(t.Rejections, next.Rejections)
		t.Events = max(t.Events, next.Events)
		return
	}
	t.Results += next.Results
	t.Rejections += next.Rejections
	t.Events += next.Events
}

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
		covered := newer.At - l[i-1].At
		passed := tally.At - newer.At
		isAlike := older.OutStream == newer.OutStream && older.Anywhere == newer.Anywhere
		if isAlike && covered <= max(passed, int64(finestTally)) {
			older.join(newer)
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

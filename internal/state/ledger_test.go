package state

import (
	"testing"
	"time"
)

func TestALedgerStaysShortAndLosesNoCount(t *testing.T) {
	const keep = 72 * time.Hour
	var ledger Ledger
	for second := uint64(1); second <= 5*86400; second++ {
		at := int64(second) * 1e9
		ledger = ledger.Add(Tally{
			From: second, To: second + 1, Results: 3, Rejections: 1, Oldest: at, Newest: at, At: at,
		}, keep)
		if len(ledger) > 32 {
			t.Fatalf("%d tallies after %d s", len(ledger), second)
		}
	}
	for i, tally := range ledger {
		if tally.Rows() != 4*(tally.To-tally.From) || i > 0 && tally.From != ledger[i-1].To {
			t.Errorf("tally %d is %+v", i, tally)
		}
	}
	first, last := ledger[0], ledger[len(ledger)-1]
	if covered := time.Duration(last.Newest - first.Oldest); covered < keep || last.To-last.From > 10 {
		t.Errorf("the ledger covers %v, and ends with %+v", covered, last)
	}
}

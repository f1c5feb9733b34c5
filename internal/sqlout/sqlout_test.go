package sqlout_test

import (
	"testing"

	"fleetfilter/internal/sqlout"
	. "fleetfilter/test/testbed"
)

func TestTheFormatSuitsTheOutputUnlessOneIsAskedFor(t *testing.T) {
	for _, c := range []struct {
		asked      string
		isTerminal bool
		want       string
	}{
		{"", true, "table"}, {"", false, "tsv"}, {"CSV", true, "csv"}, {"json", false, "jsonl"},
		{"ndjson", false, "jsonl"}, {"parquet", false, "parquet"},
	} {
		got, err := sqlout.ChooseFormat(c.asked, c.isTerminal)
		Must(t, err)
		Equal(t, "the format for "+c.asked, got, c.want)
	}
	_, err := sqlout.ChooseFormat("parquet", true)
	MustFail(t, err, "not for a terminal")
	_, err = sqlout.ChooseFormat("xml", false)
	MustFail(t, err, "must be one of table, tsv, csv, jsonl, parquet")
}

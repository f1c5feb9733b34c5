package query_test

import (
	"fmt"
	"testing"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/sink/database"
	. "fleetfilter/test/testbed"
)

// The times in these rows are Unix seconds. Without a decimal point, ClickHouse would take them for nanoseconds.
// Each table also has a row of another pipeline, which must never show.
var rows = []string{
	`INSERT INTO readings (pipeline, sensor, field, ts, received, seq, idx, status, value, estimate, variance, gain)
		VALUES
		('sensors', 'it''s', 't', 100.0, 200.0, 1, 0, 'ok',      10,   10,   4,    1),
		('sensors', 'it''s', 't', 101.0, 201.0, 2, 0, 'outlier', 15,   10,   5,    0),
		('sensors', 'it''s', 't', 102.0, 202.0, 3, 0, 'outlier', -20,  10,   6,    0),
		('sensors', 'it''s', 't', 103.0, 203.0, 4, 0, 'ok',      12,   11,   3,    0.5),
		('sensors', 'it''s', 't', 104.0, 206.0, 7, 0, 'late',    9,    99,   99,   NULL),
		('sensors', 'it''s', 't', 110.0, 204.0, 5, 0, 'reset',   50,   50,   4,    1),
		('sensors', 'it''s', 't', 111.0, 205.0, 6, 0, 'missing', NULL, 50,   7,    NULL),
		('sensors', 'it''s', 'u', 100.0, 200.0, 1, 1, 'ok',      1,    1,    1,    1),
		('other',   'it''s', 't', 90.0,  205.0, 1, 0, 'ok',      1,    1,    1,    1),
		('sensors', 'van', 'lat', 100.0, 200.0, 8, 0, 'ok',      1,    1.5,  1,    1),
		('sensors', 'van', 'lon', 100.0, 200.0, 8, 1, 'ok',      2,    2.5,  1,    1),
		('sensors', 'van', 'lat', 101.0, 200.0, 8, 2, 'outlier', 3,    3.5,  1,    0),
		('sensors', 'van', 'lon', 101.0, 200.0, 8, 3, 'outlier', 4,    4.5,  1,    0),
		('sensors', 'van', 'lat', 102.0, 201.0, 9, 0, 'ok',      5,    5.5,  1,    1),
		('sensors', 'van', 'lon', 102.0, 201.0, 9, 1, 'ok',      6,    6.5,  1,    1)`,
	`INSERT INTO rejected (pipeline, sensor, reason, payload, size, received) VALUES
		('sensors', 'pump', 'no number', 'old',    3, 100.0),
		('sensors', 'pump', 'no number', 'first',  5, 200.0),
		('sensors', 'pump', 'no number', 'second', 6, 202.0),
		('sensors', 'Öfen', 'bad time',  'x',      1, 201.0),
		('other',   'pump', 'no number', 'other',  5, 203.0)`,
	`INSERT INTO events (pipeline, sensor, field, kind, state, ts, received, seq) VALUES
		('sensors', 'pump', 'flow', 'high',   'firing',   100.0, 200.0, 1),
		('sensors', 'pump', 'flow', 'high',   'resolved', 101.0, 201.0, 2),
		('sensors', 'pump', '',     'silent', 'firing',   102.0, 202.0, 3),
		('sensors', 'tank', '',     'high',   'firing',   103.0, 203.0, 4),
		('other',   'tank', '',     'high',   'firing',   104.0, 204.0, 5)`,
}

var quoted = query.Series{Sensor: "it's", Field: "t"}

func span(series query.Series, from, to int64) query.Span {
	return query.Span{Series: series, From: from * 1e9, To: to * 1e9}
}

func TestQueries(t *testing.T) {
	options, err := database.Options(StartClickHouse(t).DSN, "")
	Must(t, err)
	db, err := database.Open(options, database.Schema{Pipeline: "sensors"})
	Must(t, err)
	defer db.Close()
	tables := query.Tables{Conn: db, Pipeline: "sensors"}

	Equal(t, "the view before the migrations", query.HasLatest(t.Context(), db), false)
	_, err = tables.Extent(t.Context(), quoted)
	MustFail(t, err, "so there is no history")
	Must(t, db.Migrate(t.Context()))
	Equal(t, "the view after them", query.HasLatest(t.Context(), db), true)
	for _, insert := range rows {
		Must(t, db.Exec(t.Context(), insert))
	}

	for name, test := range map[string]func(*testing.T, query.Tables){
		"results": testResults, "buckets": testBuckets, "extent": testExtent, "count": testCount, "fixes": testFixes,
		"rejections": testRejections, "events": testEvents,
	} {
		t.Run(name, func(t *testing.T) { test(t, tables) })
	}
}

func testResults(t *testing.T, tables query.Tables) {
	read := func(from, to int64, limit int) (texts []string) {
		results, err := tables.Results(t.Context(), span(quoted, from, to), limit)
		Must(t, err)
		for _, r := range results {
			texts = append(texts, fmt.Sprint(r.TS/1e9, r.Status, r.Value, r.Estimate, r.Variance, r.Gain))
		}
		return texts
	}
	Equal(t, "a span with both its ends", read(104, 111, 10),
		[]string{"104 late 9 99 99 NaN", "110 reset 50 50 4 1", "111 missing NaN 50 7 NaN"})
	Equal(t, "the first", read(0, 1000, 1), []string{"100 ok 10 10 4 1"})
}

func testBuckets(t *testing.T, tables query.Tables) {
	buckets, err := tables.Buckets(t.Context(), span(quoted, 0, 1000), 10*time.Second, 10)
	Must(t, err)
	Equal(t, "buckets", fmt.Sprintf("%+v", buckets),
		"[{TS:104 Wrap:0 Low:9 High:12 Outlier:-20 Reset:NaN Estimate:11 Variance:3 Gain:0.5 IsLate:false} "+
			"{TS:111 Wrap:0 Low:50 High:50 Outlier:NaN Reset:50 Estimate:50 Variance:7 Gain:1 IsLate:false}]")
}

func testExtent(t *testing.T, tables query.Tables) {
	extent, err := tables.Extent(t.Context(), quoted)
	Must(t, err)
	Equal(t, "the extent", extent, query.Extent{From: new(100.0), To: new(111.0)})
	extent, err = tables.Extent(t.Context(), query.Series{Sensor: "' OR 1 --"})
	Must(t, err)
	Equal(t, "the extent of no series", extent, query.Extent{})
}

func testCount(t *testing.T, tables query.Tables) {
	count, err := tables.CountResults(t.Context(), "it", time.Unix(201, 0))
	Must(t, err)
	Equal(t, "results", count, 6)
}

func testFixes(t *testing.T, tables query.Tables) {
	all := []query.Fix{
		{TS: 100, Lat: 1.5, Lon: 2.5, RawLat: 1, RawLon: 2},
		{TS: 101, Lat: 3.5, Lon: 4.5, RawLat: 3, RawLon: 4, IsOutlier: true},
		{TS: 102, Lat: 5.5, Lon: 6.5, RawLat: 5, RawLon: 6},
	}
	latitude := span(query.Series{Sensor: "van", Field: "lat"}, 0, 1000)
	for limit, want := range map[int][]query.Fix{10: all, 1: {all[1], all[2]}} {
		fixes, err := tables.Fixes(t.Context(), latitude, "lon", limit)
		Must(t, err)
		Equal(t, fmt.Sprint("at most ", limit), fixes, want)
	}
}

func testRejections(t *testing.T, tables query.Tables) {
	const pump, oven = "pump: 2 × no number, at 202 second of 6", "Öfen: 1 × bad time, at 201 x of 1"
	for search, want := range map[string][]string{"": {pump, oven}, "öF": {oven}, "NUMBER": {pump}, "%": nil} {
		found, err := tables.Rejections(t.Context(), time.Unix(200, 0), search, 10)
		Must(t, err)
		var got []string
		for _, r := range found {
			got = append(got, fmt.Sprintf("%s: %d × %s, at %d %s of %d",
				r.Sensor, r.Count, r.Reason, r.Received.Unix(), r.Payload, r.Size))
		}
		Equal(t, "the search for "+search, got, want)
	}
}

func testEvents(t *testing.T, tables query.Tables) {
	const limit = 3
	for name, c := range map[string]struct {
		selection query.EventSelection
		seqs      []uint64
		total     uint64
	}{
		"all":      {query.EventSelection{}, []uint64{4, 3, 2}, 4},
		"active":   {query.EventSelection{OnlyActive: true}, []uint64{4, 3}, 2},
		"a series": {query.EventSelection{Series: &query.Series{Sensor: "pump"}}, []uint64{3}, 1},
		"a kind":   {query.EventSelection{Kind: "high"}, []uint64{4, 2, 1}, 3},
		"a search": {query.EventSelection{Search: "P.FLOW"}, []uint64{2, 1}, 2},
		"a time":   {query.EventSelection{From: new(int64(101e9)), To: new(int64(102e9))}, []uint64{3, 2}, 2},
	} {
		events, err := tables.Events(t.Context(), c.selection, 0, limit)
		Must(t, err)
		counts, err := tables.CountEvents(t.Context(), c.selection)
		Must(t, err)
		var total uint64
		for _, count := range counts {
			total += count
		}
		var seqs []uint64
		for _, e := range events {
			seqs = append(seqs, e.Seq)
			Equal(t, "whether it is firing", e.IsFiring, e.Seq != 2)
		}
		Equal(t, name, seqs, c.seqs)
		Equal(t, "the total of "+name, total, c.total)
	}
}

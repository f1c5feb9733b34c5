package checker

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/test/testbed"
)

// Gather reads a pipeline's streams and tables.
// It takes the rules to be its RULES_FILE, and the limits to be the defaults.
func Gather(p *testbed.Pipeline) *Evidence {
	p.T.Helper()
	shape, err := p.Shape(p.T.Context())
	testbed.Must(p.T, err)
	faults, err := p.Faults(p.T.Context())
	testbed.Must(p.T, err)
	text, _ := os.ReadFile(p.Setting("RULES_FILE")) // unset means none
	whole := &Evidence{
		Pipeline: p.Pipeline, Partitions: shape.Partitions, Rules: []string{string(text)},
		InputSubjects: shape.InputSubjects, ListsByName: shape.ListsByName(),
		MaxRecord: int(p.Conn.MaxPayload()) - 1024,
		Limits: fleet.Limits{
			MaxSeries: (2_000_000 + shape.Partitions - 1) / shape.Partitions, ForgetAfter: 720 * time.Hour,
		},
		Reordered: slices.ContainsFunc(faults, func(f state.Fault) bool { return f.Kind == state.OutputReordered }),
	}
	if shape.Layout.Current.Is(broker.Generation{}) {
		whole.gather(p)
		return whole
	}
	common := *whole
	for _, g := range shape.Layout.Readable() {
		for _, b := range p.Shards(g) {
			part := common
			part.Shard = b.Shard
			part.condition = fmt.Sprintf(" AND shard = %d AND generation = %d", b.Shard.Number, g.Since)
			part.gather(p)
			whole.Parts = append(whole.Parts, &part)
			whole.Input = append(whole.Input, part.Input...)
			whole.Output = append(whole.Output, part.Output...)
			whole.Table = append(whole.Table, part.Table...)
		}
	}
	return whole
}

// gather reads one shard.
func (e *Evidence) gather(p *testbed.Pipeline) {
	p.T.Helper()
	names := e.names()
	// Ticks go on while the evidence is gathered, so it ends where the pipeline was last drained.
	drained, isDrained := p.Drained[names.Input]
	isAfterEnd := func(seq uint64) bool { return isDrained && e.Shard.Until == 0 && seq > drained }
	e.Input = slices.DeleteFunc(p.Messages(names.Input), func(m broker.Message) bool {
		return isAfterEnd(m.Seq) && p.IsTick(&m)
	})
	isOfLaterTick := func(r Record) bool {
		if r.kind != record.EventKind {
			return false
		}
		event, _ := record.ParseEvent(r.JSON)
		return isAfterEnd(event.Seq)
	}
	for _, m := range p.Messages(names.Output) {
		testbed.Must(p.T, e.AddOutput(m))
	}
	if p.DB != nil {
		e.Table = slices.DeleteFunc(rowsOf(p, e.Shard.Mark(), e.condition), isOfLaterTick)
	}
	e.Output = slices.DeleteFunc(e.Output, isOfLaterTick)
}

// Verify drains a pipeline, and fails the test unless all is exact.
func Verify(p *testbed.Pipeline) *Evidence {
	p.T.Helper()
	p.Drain()
	e := Gather(p)
	testbed.Must(p.T, e.Check())
	return e
}

// Table returns the rows of all tables as their JSON.
func Table(p *testbed.Pipeline) []Record { return rowsOf(p, 0, "") }

func rowsOf(p *testbed.Pipeline, shard record.Shard, condition string) []Record {
	p.T.Helper()
	records := []Record{}
	const origin = "seq, idx, toUnixTimestamp64Nano(received), out_seq"
	numbers := "ifNull(" + strings.Join(record.NumberKeys[:], ", nan), ifNull(") + ", nan)"
	query := "SELECT sensor, field, toUnixTimestamp64Nano(ts), wrap, toString(status), " + origin + ", " + numbers
	if p.DB.Exec(p.T.Context(), "SELECT raw FROM readings LIMIT 0") == nil {
		query += ", unit, ifNull(raw, nan), ifNull(own_variance, nan), switch"
	} else {
		query += ", '', nan, nan, false" // Only an earlier release has made the tables.
	}
	rows, err := p.DB.Query(p.T.Context(), query+" FROM readings WHERE pipeline = ?"+condition, string(p.Pipeline))
	testbed.Must(p.T, err)
	for rows.Next() {
		r := record.Result{Origin: record.Origin{Shard: shard}}
		var status string
		var outSeq uint64
		targets := []any{&r.Sensor, &r.Field, &r.TS, &r.Wrap, &status, &r.Seq, &r.Idx, &r.Received, &outSeq}
		for _, number := range r.Numbers() {
			targets = append(targets, number)
		}
		var raw, ownVariance float64
		testbed.Must(p.T, rows.Scan(append(targets, &r.Unit, &raw, &ownVariance, &r.IsSwitch)...))
		r.SetRaw(raw)
		r.SetOwnVariance(ownVariance)
		r.Status, _ = record.ParseStatus(status)
		mustSurviveJSON(p, []string{r.Sensor, r.Field}, new(r.Numbers())[:]...)
		records = append(records, Record{JSON: r.AppendJSON(make([]byte, 0, 256)), OutSeq: outSeq, kind: record.ResultKind})
	}
	testbed.Must(p.T, rows.Err())
	rows, err = p.DB.Query(p.T.Context(),
		"SELECT sensor, reason, payload, size, "+origin+" FROM rejected WHERE pipeline = ?"+condition,
		string(p.Pipeline))
	testbed.Must(p.T, err)
	for rows.Next() {
		r := record.Rejection{Origin: record.Origin{Shard: shard}}
		var size, outSeq uint64
		testbed.Must(p.T, rows.Scan(&r.Sensor, &r.Reason, &r.Payload, &size, &r.Seq, &r.Idx, &r.Received, &outSeq))
		r.Size = int(size)
		mustSurviveJSON(p, []string{r.Sensor, r.Reason, r.Payload})
		records = append(records, Record{JSON: r.AppendJSON(nil), OutSeq: outSeq, kind: record.RejectionKind})
	}
	testbed.Must(p.T, rows.Err())
	events, outSeqs := eventsIn(p, "events", "out_seq", condition)
	for i := range events {
		events[i].Shard = shard
		records = append(records, Record{JSON: events[i].AppendJSON(nil), OutSeq: outSeqs[i], kind: record.EventKind})
	}
	return records
}

// Events returns the events among the records.
func (e *Evidence) Events() (events []record.Event) {
	for _, r := range e.Output {
		if r.kind == record.EventKind {
			event, _ := record.ParseEvent(r.JSON)
			events = append(events, event)
		}
	}
	return events
}

// eventsIn reads a table or a view of events, and one more number of each.
func eventsIn(p *testbed.Pipeline, table, number, condition string) (events []record.Event, numbers []uint64) {
	var exists uint8
	testbed.Must(p.T, p.DB.QueryRow(p.T.Context(), "EXISTS "+table).Scan(&exists))
	if exists == 0 {
		return nil, nil // Only the first release has run.
	}
	rows, err := p.DB.Query(p.T.Context(), `SELECT sensor, field, kind, state = 'firing', toUnixTimestamp64Nano(ts),
		ifNull(value, nan), ifNull(estimate, nan), detail, seq, idx, toUnixTimestamp64Nano(received), `+number+
		" FROM "+table+" WHERE pipeline = ?"+condition, string(p.Pipeline))
	testbed.Must(p.T, err)
	for rows.Next() {
		var e record.Event
		var n uint64
		testbed.Must(p.T, rows.Scan(&e.Sensor, &e.Field, &e.Kind, &e.IsFiring, &e.TS, &e.Value, &e.Estimate, &e.Detail,
			&e.Seq, &e.Idx, &e.Received, &n))
		events = append(events, e)
		numbers = append(numbers, n)
	}
	testbed.Must(p.T, rows.Err())
	return events, numbers
}

// checkActive compares events_active with the last event of each kind. Ticks since the evidence may have changed some.
func (e *Evidence) checkActive(p *testbed.Pipeline) error {
	active, _ := eventsIn(p, "events_active", "seq", "")
	type lastEvent struct {
		record.Event
		isSettled bool
	}
	last := map[thread]lastEvent{}
	for _, part := range e.shards() {
		stored, _ := eventsIn(p, "events", "seq", part.condition)
		slices.SortFunc(stored, func(a, b record.Event) int {
			return cmp.Or(cmp.Compare(a.Seq, b.Seq), cmp.Compare(a.Idx, b.Idx))
		})
		for _, event := range stored {
			isSettled := part.Shard.Until != 0 || event.Seq <= p.Drained[part.names().Input]
			last[thread{event.Sensor, event.Field, event.Kind}] = lastEvent{event, isSettled}
		}
	}
	for _, event := range active {
		key := thread{event.Sensor, event.Field, event.Kind}
		if want, exists := last[key]; !exists || want.isSettled && !bytes.Equal(want.AppendJSON(nil), event.AppendJSON(nil)) {
			return fmt.Errorf("%w in events_active: %+v, want %+v", ErrWrong, event, want)
		}
		delete(last, key)
	}
	for _, event := range last {
		if event.IsFiring && event.isSettled {
			return fmt.Errorf("%w: events_active lacks %+v", ErrLost, event)
		}
	}
	return nil
}

// mustSurviveJSON fails on values that JSON would change, since a comparison of JSON could not see them.
func mustSurviveJSON(p *testbed.Pipeline, texts []string, numbers ...*float64) {
	for _, text := range texts {
		if !utf8.ValidString(text) {
			p.T.Fatalf("%v in the table: %q is not UTF-8, as the stream's text is", ErrWrong, text)
		}
	}
	for _, number := range numbers {
		if math.IsInf(*number, 0) {
			p.T.Fatalf("%v in the table: %v, where the stream has null", ErrWrong, *number)
		}
	}
}

// tally is the minimum, sum and maximum of some numbers.
type tally struct{ n, low, sum, high float64 }

func (t *tally) add(v float64, counts bool) {
	if !counts || math.IsNaN(v) {
		return
	}
	if t.n == 0 {
		t.low = v
		t.high = v
	}
	t.n++
	t.low = min(t.low, v)
	t.sum += v
	t.high = max(t.high, v)
}

func (t *tally) equals(low, mean, high *float64, circular bool) bool {
	if t.n == 0 || low == nil || high == nil {
		return t.n == 0 && low == nil && mean == nil && high == nil
	}
	return *low == t.low && *high == t.high && (mean == nil) == circular && (circular ||
		math.Abs(*mean-t.sum/t.n) <= 1e-9*(1+math.Abs(*mean)))
}

type bucketKey struct {
	record.Name
	start int64
}

type bucket struct {
	count, outliers, missing uint64
	value, estimate          tally
	circular                 bool
}

// Views checks the rollups and the latest results against sums made here from the stream.
func (e *Evidence) Views(p *testbed.Pipeline) error {
	var results []record.Result
	for _, part := range e.shards() {
		first := len(results)
		for _, out := range part.Output {
			if r, err := record.ParseResult(out.JSON); err == nil {
				results = append(results, r)
			}
		}
		slices.SortFunc(results[first:], func(a, b record.Result) int {
			return cmp.Or(cmp.Compare(a.Seq, b.Seq), cmp.Compare(a.Idx, b.Idx))
		})
	}
	for view, width := range map[string]time.Duration{"readings_1m": time.Minute, "readings_1h": time.Hour} {
		if err := checkRollup(p, view, sumUp(results, width)); err != nil {
			return err
		}
	}
	return errors.Join(checkLatest(p, results), e.checkActive(p))
}

func sumUp(results []record.Result, width time.Duration) map[bucketKey]*bucket {
	buckets := map[bucketKey]*bucket{}
	for _, r := range results {
		key := bucketKey{record.Name{Sensor: r.Sensor, Field: r.Field}, time.Unix(0, r.TS).Truncate(width).Unix()}
		if buckets[key] == nil {
			buckets[key] = &bucket{}
		}
		b := buckets[key]
		b.count++
		switch r.Status {
		case record.Outlier:
			b.outliers++
		case record.Missing:
			b.missing++
		}
		b.value.add(r.Value, r.Status != record.Missing && r.Status != record.Duplicate)
		b.estimate.add(r.Estimate, r.Status.Applied() || r.Status == record.Outlier)
		b.circular = b.circular || r.Wrap != 0
	}
	return buckets
}

// fromProjection makes a query fail unless it is answered from the stored rollups.
const fromProjection = " WHERE pipeline = ? SETTINGS force_optimize_projection = 1"

func checkRollup(p *testbed.Pipeline, view string, want map[bucketKey]*bucket) error {
	rows, err := p.DB.Query(p.T.Context(), `SELECT sensor, field, toInt64(bucket), count, outliers, missing,
		value_min, value_mean, value_max, estimate_min, estimate_mean, estimate_max FROM `+view+fromProjection,
		string(p.Pipeline))
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var key bucketKey
		var got bucket
		var v [6]*float64
		if err := rows.Scan(&key.Sensor, &key.Field, &key.start, &got.count, &got.outliers, &got.missing, &v[0], &v[1],
			&v[2], &v[3], &v[4], &v[5]); err != nil {
			return err
		}
		b := want[key]
		if b == nil || got.count != b.count || got.outliers != b.outliers || got.missing != b.missing ||
			!b.value.equals(v[0], v[1], v[2], b.circular) || !b.estimate.equals(v[3], v[4], v[5], b.circular) {
			return fmt.Errorf("%w in %s at %v: counts %+v, want %+v", ErrWrong, view, key, got, b)
		}
		delete(want, key)
	}
	if len(want) > 0 {
		return fmt.Errorf("%w: %s lacks %d buckets (%v)", ErrLost, view, len(want), rows.Err())
	}
	return rows.Err()
}

func checkLatest(p *testbed.Pipeline, results []record.Result) error {
	want := map[record.Name]record.Result{}
	for _, r := range results {
		if r.Status != record.Late && r.Status != record.Duplicate {
			want[record.Name{Sensor: r.Sensor, Field: r.Field}] = r
		}
	}
	rows, err := p.DB.Query(p.T.Context(),
		"SELECT sensor, field, toUnixTimestamp64Nano(ts), ifNull(estimate, nan) FROM latest"+fromProjection,
		string(p.Pipeline))
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var name record.Name
		var got record.Result
		if err := rows.Scan(&name.Sensor, &name.Field, &got.TS, &got.Estimate); err != nil {
			return err
		}
		if r := want[name]; got.TS != r.TS || fmt.Sprint(got.Estimate) != fmt.Sprint(r.Estimate) {
			return fmt.Errorf("%w in latest: %+v, want %+v", ErrWrong, got, r)
		}
		delete(want, name)
	}
	return testbed.Unless(len(want) == 0, "%w: latest lacks %d series", ErrLost, len(want))
}

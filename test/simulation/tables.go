package simulation

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/sink/database"
)

// tables is the model of ClickHouse. It keeps only each row's place, from which the stream tells the rest.
type tables struct {
	rows    map[string][]storedRow
	tokens  map[string]bool
	started time.Time
}

type storedRow struct {
	sink.Place
	shard broker.Shard
	at    time.Time
}

func newTables() *tables {
	return &tables{rows: map[string][]storedRow{}, tokens: map[string]bool{}, started: time.Now()}
}

func (t *tables) all() []storedRow {
	return slices.Concat(t.rows["readings"], t.rows["rejected"], t.rows["events"])
}

func (r storedRow) isOf(shard broker.Shard) bool {
	return r.shard.Is(shard.Generation) && r.shard.Number == shard.Number
}

// insert drops rows whose token it has seen, whatever they are, and reports success.
func (t *tables) insert(table, token string, shard broker.Shard, places []sink.Place) {
	if t.tokens[token] {
		return
	}
	t.tokens[token] = true
	for _, place := range places {
		t.rows[table] = append(t.rows[table], storedRow{place, shard, time.Now()})
	}
}

// cutPower loses the rows that were stored since some time, and keeps their tokens.
func (t *tables) cutPower(since time.Time) {
	for table, rows := range t.rows {
		t.rows[table] = slices.DeleteFunc(rows, func(r storedRow) bool { return !r.at.Before(since) })
	}
	t.started = time.Now()
}

func (t *tables) find(table string, shard broker.Shard, where sink.Selection) (places []sink.Place) {
	for _, r := range t.rows[table] {
		isInTime := r.Received >= where.Oldest && (where.Newest == 0 || r.Received <= where.Newest)
		isOfInput := where.LastSeq == 0 || r.Seq >= where.FirstSeq && r.Seq <= where.LastSeq
		isOfOutput := where.Range.OutStream == 0 || where.Range.Has(r.Place) ||
			where.OrLaterStreams && r.OutStream > where.Range.OutStream
		if r.isOf(shard) && isInTime && isOfInput && isOfOutput {
			places = append(places, r.Place)
		}
	}
	return places
}

// tablesClient is the sink.Database of one shard in a process. All shards share the tables and their tokens.
type tablesClient struct {
	*process
	shard broker.Shard
}

func (c tablesClient) Tables(context.Context) (map[string]database.Table, error) {
	return map[string]database.Table{
		"readings": {Name: "readings"}, "rejected": {Name: "rejected"}, "events": {Name: "events"},
	}, c.awaitThaw()
}

func (c tablesClient) Uptime(ctx context.Context) (time.Duration, error) {
	return request(ctx, c.process, "uptime", func(*rand.Rand) (time.Duration, error) {
		return time.Since(c.world.tables.started).Truncate(time.Second), nil
	})
}

func (c tablesClient) HasResults(ctx context.Context, _ database.Table) (bool, error) {
	return request(ctx, c.process, "any", func(*rand.Rand) (bool, error) {
		return len(c.world.tables.find("readings", c.shard, sink.Selection{})) > 0, nil
	})
}

func (c tablesClient) Insert(ctx context.Context, table database.Table, token string, rows sink.Rows) error {
	places := make([]sink.Place, rows.Len())
	for i := range places {
		places[i] = rows.Place(i)
	}
	_, err := request(ctx, c.process, "insert"+table.Name, func(dice *rand.Rand) (any, error) {
		t := c.world.tables
		t.insert(table.Name, token, c.shard, places)
		if dice.Float64() < c.world.tears/2 {
			t.cutPower(time.Now())
			return nil, errors.New("the server has crashed between the token and the part")
		}
		return nil, nil
	})
	return err
}

// MendActive has nothing to do, since the model has no views.
func (c tablesClient) MendActive(context.Context, sink.Rows) error { return nil }

// CopyToActive has nothing to do either.
func (c tablesClient) CopyToActive(context.Context, database.Table, int64, []string) error {
	return nil
}

func (c tablesClient) Find(ctx context.Context, table database.Table, where sink.Selection,
	found func(sink.Place)) error {
	places, err := request(ctx, c.process, "find"+table.Name, func(*rand.Rand) ([]sink.Place, error) {
		return c.world.tables.find(table.Name, c.shard, where), nil
	})
	for _, place := range places {
		found(place)
	}
	return err
}

func (c tablesClient) Summarize(ctx context.Context, table database.Table,
	where sink.Selection) (s sink.Summary, err error) {
	err = c.Find(ctx, table, where, func(p sink.Place) {
		s.Rows++
		s.Oldest = min(cmp.Or(s.Oldest, p.Received), p.Received)
		s.Newest = max(s.Newest, p.Received)
		s.LastStream = max(s.LastStream, p.OutStream)
	})
	return s, err
}

package database

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/migrations"
)

// ShortestTTL is the least that TABLE_TTL takes.
const ShortestTTL = time.Hour

// expiry is a table's TTL clause. Pipelines share the tables, so each rule names those that it is for.
type expiry struct {
	byPipeline map[string]time.Duration
	forAll     time.Duration // The first release wrote one rule for every row. It is 0 if there is none.
	foreign    string        // rules that someone else wrote, which stay as they are
}

var (
	ownRule = regexp.MustCompile(
		`(?:^|, )toDateTime\(received\) \+ toIntervalSecond\((\d+)\)` +
			`(?: WHERE pipeline IN \(?('[\w-]+'(?:, '[\w-]+')*)\)?)?(, |$)`)
	pipelineName = regexp.MustCompile(`^[\w-]+$`)
)

func parseExpiry(clause string) expiry {
	e := expiry{byPipeline: map[string]time.Duration{}}
	for {
		at := ownRule.FindStringSubmatchIndex(clause)
		if at == nil {
			e.foreign = strings.TrimPrefix(clause, ", ")
			return e
		}
		seconds, _ := strconv.ParseInt(clause[at[2]:at[3]], 10, 64)
		ttl := time.Duration(seconds) * time.Second
		if at[4] < 0 {
			e.forAll = ttl
		} else {
			for quoted := range strings.SplitSeq(clause[at[4]:at[5]], ", ") {
				e.byPipeline[strings.Trim(quoted, "'")] = ttl
			}
		}
		clause = clause[:at[0]] + clause[at[6]:] // The comma after the rule stays for the next.
	}
}

// clause returns the rules for named pipelines, and the foreign ones. Pipelines with
// one limit share a rule, because the server tracks rules by their expression.
func (e expiry) clause() string {
	quoted := map[time.Duration][]string{}
	for _, pipeline := range slices.Sorted(maps.Keys(e.byPipeline)) {
		ttl := e.byPipeline[pipeline]
		quoted[ttl] = append(quoted[ttl], "'"+pipeline+"'")
	}
	var rules []string
	for _, ttl := range slices.Sorted(maps.Keys(quoted)) {
		rules = append(rules, fmt.Sprintf("toDateTime(received) + toIntervalSecond(%d) WHERE pipeline IN (%s)",
			int64(ttl.Seconds()), strings.Join(quoted[ttl], ", ")))
	}
	if e.foreign != "" {
		rules = append(rules, e.foreign)
	}
	return strings.Join(rules, ", ")
}

// keeps returns how long a pipeline's rows are sure to stay, or 0 for ever.
func (e expiry) keeps(pipeline string) time.Duration {
	own := e.byPipeline[pipeline]
	switch {
	case e.foreign != "":
		return ShortestTTL // Nothing is known of such a rule.
	case own == 0 || e.forAll != 0 && e.forAll < own:
		return e.forAll
	}
	return own
}

// setTTL gives this pipeline's rows their limit, and leaves other pipelines' as it is.
func (db *DB) setTTL(ctx context.Context, table string, limit *time.Duration, layout migrations.Layout) error {
	if limit == nil {
		return nil
	}
	pipeline := db.schema.Pipeline
	ttl := limit.Truncate(time.Second)
	for range 10 {
		tables, err := db.describe(ctx)
		if err != nil {
			return err
		}
		e := tables[table].expiry
		if e.byPipeline[pipeline] == ttl && e.forAll == 0 {
			return nil
		}
		// A rule for all rows that has this very limit is taken to be this pipeline's own.
		if e.forAll != 0 && e.forAll != ttl {
			if err := db.passOnRuleForAll(ctx, table, e); err != nil {
				return err
			}
		}
		e.byPipeline[pipeline] = ttl
		if ttl == 0 {
			delete(e.byPipeline, pipeline)
		}
		change := "REMOVE TTL"
		if clause := e.clause(); clause != "" {
			change = "MODIFY TTL " + clause
		}
		err = db.Exec(ctx, "ALTER TABLE "+table+" "+layout.OnCluster()+" "+change)
		if IsDenied(err) && e.forAll != 0 && e.forAll == ttl {
			return nil // The limit holds, and a worker that may not change the table must go on working.
		}
		if err != nil {
			return fmt.Errorf("TABLE_TTL: %w", err)
		}
		// Another pipeline may be rewriting the clause from what it read before, so look again in a moment.
		health.Sleep(ctx, 300*time.Millisecond+rand.N(300*time.Millisecond))
	}
	return fmt.Errorf("TABLE_TTL: something keeps changing the TTL of the table %s", table)
}

// passOnRuleForAll turns the rule for all rows into one for each other pipeline that has rows.
func (db *DB) passOnRuleForAll(ctx context.Context, table string, e expiry) error {
	var others []string
	query := "SELECT groupArray(toString(pipeline)) FROM (SELECT pipeline FROM " + table +
		" GROUP BY pipeline) WHERE pipeline != ?"
	if err := db.QueryRow(ctx, query, db.schema.Pipeline).Scan(&others); err != nil {
		return err
	}
	for _, other := range others {
		if e.byPipeline[other] == 0 && pipelineName.MatchString(other) {
			e.byPipeline[other] = e.forAll
			slog.Warn("another pipeline keeps the TABLE_TTL that held for all rows", "pipeline", other, "table", table,
				"ttl", e.forAll)
		}
	}
	return nil
}

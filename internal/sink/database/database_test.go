package database

import (
	"maps"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"fleetfilter/migrations"
	"fleetfilter/test/seeded"
)

func TestWhichTablesNeedALongerWindow(t *testing.T) {
	const plain, replicated = "SETTING non_replicated_deduplication_window", "SETTING replicated_deduplication_window"
	for _, c := range []struct {
		engine, settings string
		repair           string
		forgets          bool
	}{
		{"MergeTree", "non_replicated_deduplication_window = 200000", "", false},
		{"MergeTree", "non_replicated_deduplication_window = 0", plain, true},
		{"MergeTree", "index_granularity = 8192", plain, true},
		{"SharedMergeTree", "non_replicated_deduplication_window = 200000", replicated, false},
		{"ReplicatedMergeTree", "replicated_deduplication_window = 0", replicated, true},
		{
			"ReplicatedMergeTree",
			"replicated_deduplication_window = 9000, replicated_deduplication_window_seconds = 5", replicated, true,
		},
		{"ReplicatedMergeTree", "replicated_deduplication_window = 200000", "", false},
	} {
		table := parseTable("readings", c.engine, c.engine+" ORDER BY ts SETTINGS "+c.settings)
		repair := table.tokenRepair(migrations.Layout{})
		if table.forgetsTokens() != c.forgets || (repair == "") != (c.repair == "") ||
			!strings.Contains(repair, c.repair) {
			t.Errorf("%+v: forgets %v, and the repair is %q", c, table.forgetsTokens(), repair)
		}
		if table.NeedQuorum != (c.engine == "ReplicatedMergeTree") || table.Replicated != (c.engine != "MergeTree") {
			t.Errorf("%s is taken for %+v", c.engine, table)
		}
	}
}

func TestAnExpiryReadsBackAsItWasWritten(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		limits := rapid.SampledFrom([]time.Duration{time.Hour, 24 * time.Hour, 2160 * time.Hour})
		want := expiry{
			byPipeline: rapid.MapOf(rapid.StringMatching(`[a-z0-9][a-z0-9_-]{0,5}`), limits).Draw(t, "pipelines"),
			foreign: rapid.SampledFrom([]string{
				"", "toDate(ts) + toIntervalDay(3)", "toDateTime(received) + toIntervalSecond(60) TO VOLUME 'cold'",
			}).Draw(t, "foreign"),
		}
		got := parseExpiry(want.clause())
		if !maps.Equal(got.byPipeline, want.byPipeline) || got.foreign != want.foreign || got.forAll != 0 {
			t.Fatalf("%s gives %+v", want.clause(), got)
		}
	})
}

func TestANewTableGoesBesideTheReplicatedOnes(t *testing.T) {
	for _, path := range []string{migrations.DefaultKeeperPath, "/tables/{shard}/db", "other:/a"} {
		engine := migrations.Layout{Replicated: true, KeeperPath: path}.Engine("readings")
		table := parseTable("readings", "ReplicatedMergeTree", engine+" ORDER BY ts")
		if table.keeperPath != path || !migrations.IsKeeperPath(path) {
			t.Errorf("%s gives %q", engine, table.keeperPath)
		}
	}
	for _, path := range []string{"a", "/a/", "/a'", `/a\`, "//a"} {
		if migrations.IsKeeperPath(path) {
			t.Errorf("%q passes for a path", path)
		}
	}
}

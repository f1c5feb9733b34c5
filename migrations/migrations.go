// Package migrations holds the numbered SQL that makes the tables. Every
// statement can be run twice, so workers that start at once need no lock.
//
// The codecs were chosen by the bytes that 178,000 real readings took in each row after a full merge. A value took 1.9
// with ZSTD, and 2.5 or more with LZ4, Gorilla or FPC. The filter's four numbers took 20.1 with FPC, and 21.4 or more
// with the others. The times and sequences took 3.0 with Delta, 2.6 with DoubleDelta, and 10.6 with ZSTD alone.
package migrations

import (
	"cmp"
	"embed"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"text/template"
)

//go:embed *.sql
var files embed.FS

// Layout says how the tables are stored.
type Layout struct {
	Replicated bool
	Cluster    string // for ON CLUSTER; empty for none
	KeeperPath string // the folder of replicated tables in Keeper; empty for DefaultKeeperPath

	byDatabase bool // The database chooses the tables' paths in Keeper, and passes statements on to all servers.
}

// InDatabase returns the layout for a database with some engine. One that is Replicated, or Shared as
// in ClickHouse Cloud, refuses a Keeper path and ON CLUSTER, and would not replicate a plain table's rows.
func (l Layout) InDatabase(engine string) Layout {
	if engine == "Replicated" || engine == "Shared" {
		return Layout{Replicated: true, byDatabase: true}
	}
	return l
}

// OnCluster returns the clause that runs a statement on every server.
func (l Layout) OnCluster() string {
	if l.Cluster == "" {
		return ""
	}
	return "ON CLUSTER " + Quote(l.Cluster)
}

// DefaultKeeperPath makes all servers of a cluster replicas of one shard.
const DefaultKeeperPath = "/clickhouse/fleetfilter/{database}"

// IsKeeperPath reports whether a text can be a Layout's KeeperPath.
var IsKeeperPath = regexp.MustCompile(`^(\w+:)?(/[\w{}.-]+)+$`).MatchString

// Engine returns the engine of a table.
func (l Layout) Engine(table string) string {
	if l.byDatabase {
		return "ReplicatedMergeTree"
	}
	if l.Replicated {
		return "ReplicatedMergeTree(" + l.replica(table) + ")"
	}
	return "MergeTree"
}

// ReplacingEngine returns the engine of a table that keeps, of the rows with one key, that of the highest version.
func (l Layout) ReplacingEngine(table, version string) string {
	if l.byDatabase {
		return "ReplicatedReplacingMergeTree(" + version + ")"
	}
	if l.Replicated {
		return "ReplicatedReplacingMergeTree(" + l.replica(table) + ", " + version + ")"
	}
	return "ReplacingMergeTree(" + version + ")"
}

// IsMadeOnEachServer reports whether the tables are replicated, but a statement reaches only one of their servers.
func (l Layout) IsMadeOnEachServer() bool { return l.Replicated && !l.byDatabase && l.Cluster == "" }

// replica returns the arguments that name a table's replica in Keeper.
func (l Layout) replica(table string) string {
	return "'" + cmp.Or(l.KeeperPath, DefaultKeeperPath) + "/" + table + "', '{replica}'"
}

// Deduplication returns the settings that keep insert tokens for more than a day.
func (l Layout) Deduplication() string {
	if l.Replicated {
		return "replicated_deduplication_window = 200000, replicated_deduplication_window_seconds = 604800"
	}
	return "non_replicated_deduplication_window = 200000"
}

// Quote returns text as an SQL identifier.
func Quote(name string) string {
	return "`" + strings.NewReplacer(`\`, `\\`, "`", "\\`").Replace(name) + "`"
}

// Migration is one numbered file.
type Migration struct {
	Number     uint32
	Statements []string
	Creates    []string // the tables and views that it makes
}

// Replacement returns a statement that puts one of the migration's views in the place of whatever has its name now.
// It is empty if the migration does not make that view.
func (m Migration) Replacement(view string) string {
	for _, statement := range m.Statements {
		_, definition, isFound := strings.Cut(statement, "CREATE VIEW IF NOT EXISTS "+view+" ")
		if isFound {
			return "CREATE OR REPLACE VIEW " + view + " " + definition
		}
	}
	return ""
}

var creation = regexp.MustCompile(`(?m)^CREATE (?:TABLE|VIEW|MATERIALIZED VIEW) IF NOT EXISTS (\w+)`)

// All returns the migrations in order.
func All(layout Layout) (all []Migration, err error) {
	entries, err := files.ReadDir(".")
	if err != nil {
		return nil, err
	}
	templates, err := template.ParseFS(files, "*.sql")
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		digits, _, _ := strings.Cut(entry.Name(), "_")
		number, err := strconv.ParseUint(digits, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("migration %s has no number", entry.Name())
		}
		var text strings.Builder
		if err := templates.ExecuteTemplate(&text, entry.Name(), layout); err != nil {
			return nil, err
		}
		m := Migration{Number: uint32(number)}
		for statement := range strings.SplitSeq(text.String(), ";\n") {
			statement = strings.TrimSpace(statement)
			if statement != "" {
				m.Statements = append(m.Statements, statement)
			}
		}
		for _, match := range creation.FindAllStringSubmatch(text.String(), -1) {
			m.Creates = append(m.Creates, match[1])
		}
		all = append(all, m)
	}
	return all, nil
}

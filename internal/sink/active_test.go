package sink_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/health"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/sink/database"
	"fleetfilter/migrations"
	. "fleetfilter/test/testbed"
)

// withOldEvents gives a server the tables from before events_last, in which five series are silent.
func withOldEvents(t *testing.T, server *ClickHouse) clickhouse.Conn {
	t.Helper()
	db := OpenDatabase(t, server.DSN)
	migrate(t, server.DSN)
	all, err := migrations.All(migrations.Layout{})
	Must(t, err)
	execute(t, db, all[2].Replacement("events_active"),
		"DROP TABLE IF EXISTS events_to_last", "DROP TABLE IF EXISTS events_last",
		"TRUNCATE TABLE fleetfilter_migrations", "INSERT INTO fleetfilter_migrations (number) VALUES (1), (2), (3)",
		`INSERT INTO events (pipeline, sensor, kind, state, received)
			SELECT 'sensors', concat('s', toString(number)), 'silent', 'firing', now() FROM numbers(5)`)
	return db
}

func execute(t *testing.T, db clickhouse.Conn, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		Must(t, db.Exec(t.Context(), statement))
	}
}

func countOf(t *testing.T, db clickhouse.Conn, rows string) (count uint64) {
	t.Helper()
	Must(t, db.QueryRow(t.Context(), "SELECT count() FROM "+rows).Scan(&count))
	return count
}

// migrate does what a starting worker does to the tables, and returns the warnings of its sink.
func migrate(t *testing.T, dsn string) string {
	t.Helper()
	options, err := database.Options(dsn, "")
	Must(t, err)
	db, err := database.Open(options, database.Schema{Pipeline: "sensors"})
	Must(t, err)
	defer db.Close()
	Must(t, db.Migrate(t.Context()))
	board := &health.Board{}
	_, err = sink.ClickHouse{DB: db, Pipeline: "sensors", Board: board}.Tables(t.Context())
	Must(t, err)
	return strings.Join(board.Risks(), "; ")
}

func mustWarnOf(t *testing.T, warnings, want string) {
	t.Helper()
	Must(t, Unless(strings.Contains(warnings, want), "the warnings are %q, and lack %q", warnings, want))
}

// withTenant adds a user whom a row policy on events limits to one sensor.
func withTenant(t *testing.T) func(dir string) {
	const tenant = `<tenant><password>tenant</password><profile>default</profile><databases>
		<fleetfilter><events><filter>sensor = 's1'</filter></events></fleetfilter></databases></tenant>`
	return func(dir string) {
		path := filepath.Join(dir, "clickhouse", "users.xml")
		text, err := os.ReadFile(path)
		Must(t, err)
		changed := strings.Replace(string(text), "</users>", tenant+"</users>", 1)
		Must(t, os.WriteFile(path, []byte(changed), 0o600))
	}
}

const copies = "system.tables WHERE name IN ('events_last', 'events_to_last')"

func TestARowPolicyOnEventsHoldsForActiveEventsAfterAnUpgrade(t *testing.T) {
	t.Parallel()
	server := StartClickHouse(t, withTenant(t))
	db := withOldEvents(t, server)
	warnings := migrate(t, server.DSN)
	tenant := OpenDatabase(t, server.DSNOf("tenant", "fleetfilter"))
	Equal(t, "what the tenant sees", countOf(t, tenant, "events_active"), 1)
	Equal(t, "copies of the events", countOf(t, db, copies), 0)
	mustWarnOf(t, warnings, "because events has a row policy")
}

func TestARowPolicyThatIsMadeLaterHoldsFromTheNextMigration(t *testing.T) {
	t.Parallel()
	server := StartClickHouse(t)
	db := withOldEvents(t, server)
	Equal(t, "warnings with no policy", migrate(t, server.DSN), "")
	Equal(t, "copies of the events with no policy", countOf(t, db, copies), 2)
	server.Kill()
	withTenant(t)(server.Dir)
	server.Start()
	db = OpenDatabase(t, server.DSN)
	Eventually(t, Patience, func() error { return db.Ping(t.Context()) })

	mustWarnOf(t, migrate(t, server.DSN), "because events has a row policy")
	tenant := OpenDatabase(t, server.DSNOf("tenant", "fleetfilter"))
	Equal(t, "what the tenant sees", countOf(t, tenant, "events_active"), 1)
	Equal(t, "copies of the events", countOf(t, db, copies), 0)
}

func TestOldEventsAreCopiedOnlyByAUserWhoCanSeeRowPolicies(t *testing.T) {
	t.Parallel()
	const onEngines = "GRANT TABLE ENGINE ON *"
	server := StartClickHouse(t,
		WithUser(t, "maker", "GRANT SELECT, INSERT, CREATE, DROP ON fleetfilter.*", onEngines),
		WithUser(t, "admin", "GRANT ALL ON fleetfilter.*", onEngines))
	db := withOldEvents(t, server)
	migrate(t, server.DSNOf("maker", "fleetfilter"))
	Equal(t, "copies that maker has made", countOf(t, db, copies), 0)
	migrate(t, server.DSNOf("admin", "fleetfilter"))
	Equal(t, "copies that admin has made", countOf(t, db, copies), 2)
}

func TestOldEventsAreCopiedWholeWhateverTheUsersLimits(t *testing.T) {
	t.Parallel()
	server := StartClickHouse(t)
	db := withOldEvents(t, server)
	// Each row takes so long here that five outlast the limit.
	execute(t, db, "ALTER TABLE events DROP COLUMN detail",
		"ALTER TABLE events ADD COLUMN detail String ALIAS toString(sleepEachRow(0.5) + seq)")
	Equal(t, "warnings", migrate(t, server.DSN+"?max_execution_time=2"), "")
	Equal(t, "rows that are copied", countOf(t, db, "events_last"), 5)
}

func TestACopyOfOldEventsThatFailsIsAWarningAndLeavesTheViewRight(t *testing.T) {
	t.Parallel()
	server := StartClickHouse(t)
	db := withOldEvents(t, server)
	const setDetail = "ALTER TABLE events MODIFY COLUMN detail String ALIAS "
	execute(t, db, "ALTER TABLE events DROP COLUMN detail", "ALTER TABLE events ADD COLUMN detail String ALIAS sensor")
	// The second round rebuilds the table, with the migration already on record.
	for range 2 {
		execute(t, db, setDetail+"toString(throwIf(seq = 0, 'it is broken'))")
		mustWarnOf(t, migrate(t, server.DSN), "it is broken")
		execute(t, db, setDetail+"sensor")
		Equal(t, "what is firing after the failure", countOf(t, db, "events_active"), 5)

		Equal(t, "warnings after the next try", migrate(t, server.DSN), "")
		Equal(t, "rows that are copied", countOf(t, db, "events_last FINAL"), 5)
		execute(t, db, "DROP TABLE events_last")
	}
}

package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

func TestSQLLoadsPipedData(t *testing.T) {
	t.Parallel()
	server := StartClickHouse(t)
	native := server.DSN
	web := strings.NewReplacer("clickhouse://", "http://", Addr(server.Port), Addr(server.HTTPPort)).Replace(native)
	for _, dsn := range []string{native, web} {
		sql := func(query, data string) Output {
			return Run(t, []string{"CLICKHOUSE_DSN=" + dsn}, data, "sql", "--", query)
		}
		sql("CREATE OR REPLACE TABLE t (n UInt32, name String) ENGINE = Memory", "").OK(t)
		parquet := Run(t, []string{"CLICKHOUSE_DSN=" + dsn}, "", "sql", "--format=parquet", "SELECT 5 AS n, 'e' AS name").OK(t)
		for query, data := range map[string]string{
			"INSERT INTO t FORMAT CSV":                     "1,\"a;? $1 {x:y}\"\r\n",
			"-- sites\ninsert into t format CSVWithNames;": "\uFEFFname,n\nb,2",
			"INSERT INTO t (name, n) FORMAT JSONEachRow":   `{"n":3,"name":"c"}`,
			"INSERT INTO t VALUES":                         "(4, 'd')",
			"INSERT INTO t FORMAT Parquet":                 parquet,
			"INSERT INTO t (name, n) FORMAT TSV":           " f\t6\n",
			"INSERT INTO t SELECT 7, 'g' FORMAT CSV":       "",
			"INSERT INTO t  FORMAT  TabSeparated ":         strings.Repeat("0\tmany\n", 200_000),
		} {
			sql(query, data).OK(t)
		}
		throughInput := sql("INSERT INTO t SELECT 8, s FROM input('s String') FORMAT CSV", "h\n")
		if dsn == native {
			contains(t, throughInput.Stderr, "input() gets piped data only over HTTP")
			sql("INSERT INTO t VALUES (8, 'h')", "").OK(t)
		} else {
			throughInput.OK(t)
		}
		got := sql("SELECT name FROM t WHERE n > 0 ORDER BY n", "").OK(t) + sql("SELECT count() FROM t", "").OK(t)
		equal(t, "the rows", got, "a;? $1 {x:y}\nb\nc\nd\ne\n f\ng\nh\n200008\n")
		contains(t, sql("INSERT INTO t FORMAT CSV", "").Stderr, "has no data")
		contains(t, sql("-", "INSERT INTO t FORMAT CSV").Stderr, "has no data")
		contains(t, sql("INSERT INTO t FORMAT CSV", "1,a\nx,y\n").Stderr, "ClickHouse says")
	}
}

func TestPingGivesAVersionOfInfluxDB(t *testing.T) {
	t.Parallel()
	w := New(t, noDatabase).Worker().AwaitReady()
	for _, ask := range []func(string) (*http.Response, error){http.Get, http.Head} {
		response, err := ask(w.URL + "/ping")
		Must(t, err)
		Must(t, response.Body.Close())
		equal(t, "the answer", fmt.Sprint(response.StatusCode, " ", response.Header.Get("X-Influxdb-Version")), "204 1.8.0")
	}
}

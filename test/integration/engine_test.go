package integration

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"fleetfilter/internal/embedded"
	. "fleetfilter/test/testbed"
)

// engine is a worker with the built-in servers, seen as a client of its ClickHouse sees it.
type engine struct {
	t                *testing.T
	env              []string
	worker           *Worker
	dir              string
	native, overHTTP string
}

func startEngine(t *testing.T) *engine {
	env := builtIn(t, "INGEST_TOKEN=hunter2")
	settings := Pipeline{Env: env}
	return &engine{
		t: t, env: env, worker: StartWorker(t, Processor(t), env).AwaitReady(),
		dir:      filepath.Join(settings.Setting("DATA_DIR"), "clickhouse"),
		native:   "127.0.0.1:" + settings.Setting("CLICKHOUSE_PORT"),
		overHTTP: "127.0.0.1:" + settings.Setting("CLICKHOUSE_HTTP_PORT"),
	}
}

func (e *engine) login(user, passwordFile string) *url.Userinfo {
	password, err := os.ReadFile(filepath.Join(e.dir, passwordFile))
	Must(e.t, err)
	return url.UserPassword(user, string(password))
}

func (e *engine) post(user *url.Userinfo, parameters, query string) (status int, answer string) {
	address := url.URL{Scheme: "http", User: user, Host: e.overHTTP, RawQuery: parameters}
	response, err := http.Post(address.String(), "text/plain", strings.NewReader(query))
	Must(e.t, err)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func (e *engine) refuses(user *url.Userinfo, parameters, query string) {
	e.t.Helper()
	if status, answer := e.post(user, parameters, query); status == http.StatusOK || strings.Contains(answer,
		"hunter2") {
		e.t.Errorf("%s was answered: %s", query, answer)
	}
}

func TestTheBuiltInClickHouseAnswersNobodyWithoutAPassword(t *testing.T) {
	e := startEngine(t)
	secret := File(t, "secret.csv", "hunter2")
	for _, query := range []string{"SELECT 1", "SELECT file('" + secret + "')", "SYSTEM STOP LISTEN TCP"} {
		e.refuses(nil, "", query)
		e.refuses(nil, "add_http_cors_header=1", query)
		e.refuses(nil, "user=fleetfilter", query)
	}
	native := Run(t, []string{
		"CLICKHOUSE_DSN=clickhouse://default@" + e.native + "/fleetfilter",
	}, "", "sql", "SELECT 1")
	contains(t, native.Stderr, "code: 700")
}

func TestTheReadOnlyLoginReadsTheTablesAndNothingElse(t *testing.T) {
	if !embedded.CanConfine() {
		t.Skip("this system has no Landlock, so there is no read-only login")
	}
	e := startEngine(t)
	Run(t, e.env, "", "simulate", "--count=100", "--rate=0").OK(t)
	awaitSQL(t, e.env, "SELECT count() FROM readings", "100\n")
	reader := e.login("reader", "reader-password")
	_, answer := e.post(reader, "max_execution_time=30", "SELECT count() FROM latest") // Grafana sends this setting.
	equal(t, "series over HTTP", answer, "10\n")
	_, answer = e.post(reader, "", "SELECT count() FROM events_active WHERE kind = 'none'")
	equal(t, "a view with settings of its own", answer, "0\n")
	_, answer = e.post(reader, "", "SELECT count() FROM grid(match = '>', start = now() - 600, stop = now(), step = 900)")
	equal(t, "a view with parameters", answer, "10\n")
	native := []string{"CLICKHOUSE_DSN=clickhouse://" + reader.String() + "@" + e.native + "/fleetfilter"}
	equal(t, "rows", Run(t, native, "", "sql", "SELECT count() FROM readings").OK(t), "100\n")

	secret := File(t, "secret.csv", "hunter2")
	for _, query := range []string{
		"TRUNCATE TABLE readings", "INSERT INTO rejected (sensor) VALUES ('x')", "SYSTEM STOP LISTEN TCP",
		"SELECT 1 SETTINGS readonly = 0", "SELECT file('" + secret + "')", "SELECT * FROM '" + secret + "'",
		"SELECT file('../password')", "SELECT file('../../servers.json')",
	} {
		e.refuses(reader, "", query)
	}
	if _, environment := e.post(reader, "", "SELECT file('/proc/self/environ')"); strings.Contains(environment,
		"hunter2") {
		t.Error("the worker's settings are in the engine's environment")
	}
	Must(t, os.WriteFile(filepath.Join(e.dir, "files", "sites.csv"), []byte("north\n"), 0o600))
	equal(t, "a file for queries", Run(t, e.env, "", "sql", "SELECT * FROM file('sites.csv')").OK(t), "north\n")
}

func TestNoClientTakesTheBuiltInClickHouseDown(t *testing.T) {
	e := startEngine(t)
	first := child(e.worker)
	for range 12 {
		const pipe = `"$0" sql --format table "SELECT number, toString(number) FROM numbers(10000000)" | head -1`
		cmd := exec.CommandContext(t.Context(), "sh", "-c", pipe, Processor(t))
		cmd.Env = append(os.Environ(), e.env...)
		Must(t, cmd.Run())
	}
	for _, login := range []string{
		"fleetfilter:wrong@" + e.native, e.login("fleetfilter", "password").String() + "@" + e.native + "/absent",
	} {
		contains(t, Run(t, []string{"CLICKHOUSE_DSN=clickhouse://" + login}, "", "sql", "SELECT 1").Stderr, "code: ")
	}
	for _, address := range []string{e.native, e.overHTTP} {
		for _, stray := range []string{"GET / HTTP/1.1\r\n\r\n", "\x00\xff\xff\xff\xff", ""} {
			conn, err := net.Dial("tcp", address)
			Must(t, err)
			_, _ = io.WriteString(conn, stray)
			Must(t, conn.Close())
		}
		_, err := tls.Dial("tcp", address, &tls.Config{})
		equal(t, "a TLS hello fails", err != nil, true)
	}
	Run(t, e.env, "", "sql", "KILL QUERY WHERE user = 'default' SYNC").OK(t)
	equal(t, "a query", Run(t, e.env, "", "sql", "SELECT 1").OK(t), "1\n")
	equal(t, "the engine's process", child(e.worker), first)

	// Its owner may close a port, but the sink must not stay shut out.
	e.post(e.login("fleetfilter", "password"), "", "SYSTEM STOP LISTEN TCP")
	Run(t, e.env, "", "simulate", "--count=100", "--rate=0").OK(t)
	awaitSQL(t, e.env, "SELECT count() FROM readings", "100\n")
	e.worker.Stop()
}

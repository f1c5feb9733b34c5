package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/png"
	"math"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"fleetfilter/migrations"
	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	for _, name := range strings.Fields("run setup demo simulate replay sql status resume forget filter fit explain " +
		"version") {
		contains(t, Run(t, nil, "", name, "--help").OK(t), "Examples:", "processor "+name)
	}
	contains(t, Run(t, nil, "", "completion", "bash").OK(t), "_processor")
	reference, err := os.ReadFile("../../docs/reference.md")
	Must(t, err)
	for _, setting := range regexp.MustCompile(`(?m)^[A-Z_]{4,}`).FindAllString(Run(t, nil, "", "help",
		"settings").OK(t), -1) {
		contains(t, string(reference), "`"+setting+"`")
	}
}

func TestFitPrintsARuleThatSmoothsAndPlots(t *testing.T) {
	t.Parallel()
	nile := Root() + "/internal/kalman/testdata/nile.csv"
	picture := t.TempDir() + "/nile.png"
	var fit struct{ Q, R float64 }
	Must(t, json.Unmarshal([]byte(Run(t, nil, "", "fit", "--json", "--column=volume", nile).OK(t)), &fit))
	if !(math.Abs(fit.Q/1469.18-1) < 1e-3 && math.Abs(fit.R/15098.5-1) < 1e-3) {
		t.Errorf("got %+v", fit)
	}
	rule := Run(t, nil, "", "fit", "--column=volume", nile).OK(t)
	contains(t, rule, "gain settles at 0.267", "time constant")
	out := Run(t, nil, "", "filter", "--rules", File(t, "rules.yaml", rule), "--column=volume", "--smooth", "--plot",
		picture, "--compare", nile).OK(t)
	want := fielddata.Numbers(fielddata.Table(t, nile)["smoothed_mean"])
	estimates := fielddata.Numbers(fielddata.Table(t, File(t, "out.csv", out))["estimate"])
	for i := range want {
		if !(math.Abs(estimates[i]-want[i]) < 0.01) {
			t.Fatalf("row %d: got %v, want %v", i, estimates[i], want[i])
		}
	}
	data, err := os.ReadFile(picture)
	Must(t, err)
	_, err = png.Decode(bytes.NewReader(data))
	Must(t, err)

	wave := "value\n"
	for i := range 500 {
		wave += fmt.Sprintln(math.Sin(float64(i) / 9))
	}
	contains(t, Run(t, nil, wave, "fit", "-").OK(t), "does not suit")
	for _, odd := range []string{"value\n5\n", "value\nNaN\nNaN\n", "value\n1\n1e308\n-1e308\n2\n"} {
		Run(t, nil, odd, "filter", "--smooth", "--plot", strings.TrimSuffix(picture, "png")+"svg", "-").OK(t)
	}
}

func TestSQLFormatsAndTheCookbook(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Worker()
	now := time.Now().Truncate(time.Minute).Unix()
	for i := range int64(40) {
		if i < 10 || i > 24 {
			p.Send("plant1.boiler", fmt.Sprintf(`{"ts":%d,"temp":%d,"energy":%d}`, now-60*(40-i), 80+i%2, i))
		}
	}
	p.Run("labels", File(t, "labels.csv", "sensor,site\nplant1.boiler,ulm\n"))
	p.Send("=odd", `{"ts":1780315140.5,"a\tb":NaN}`)
	p.Drain()
	const query = "SELECT sensor, field, ts, value, [1, 2] AS list FROM readings WHERE sensor = '=odd'"
	for format, want := range map[string]string{
		"":      "=odd\ta\\tb\t2026-06-01 11:59:00.500000000\t\\N\t[1,2]\n",
		"csv":   "sensor,field,ts,value,list\n'=odd,\"a\tb\",2026-06-01T11:59:00.5Z,,\"[1,2]\"\n",
		"jsonl": `{"sensor":"=odd","field":"a\tb","ts":"2026-06-01T11:59:00.5Z","value":null,"list":[1,2]}` + "\n",
	} {
		equal(t, format, p.Run("sql", "--format="+format, query), want)
	}
	const formulas = `SELECT '＝1' AS "=a", 'x;=1' AS b, '-1' AS c, '=1'::Dynamic AS d, -1 AS e, toDecimal32(-1.5, 1) AS f`
	equal(t, "formulas", p.Run("sql", "--format=csv", formulas), "'=a,b,c,d,e,f\n'＝1,\"x;=1\",'-1,'=1,-1,-1.5\n")
	file := strings.NewReader(p.Run("sql", "--format=parquet", query))
	rows, err := parquet.Read[struct {
		Sensor string   `parquet:"sensor,optional"`
		Value  *float64 `parquet:"value,optional"`
	}](file, file.Size())
	Must(t, err)
	equal(t, "parquet", fmt.Sprint(rows), "[{=odd <nil>}]")
	equal(t, "a statement", p.Run("sql", "CREATE TABLE t (a UInt8) ENGINE = Memory"), "")
	contains(t, Run(t, p.Env, "", "sql", "SELECT (").Stderr, "Syntax error")

	page, err := os.ReadFile("../../docs/sql.md")
	Must(t, err)
	recipes := regexp.MustCompile("(?s)### ([^\n]+)\n.*?```sql\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	want := map[string]string{
		"One series over a range":     `^(.*\t8[01]\t.*\n){25}$`,
		"A regular grid with gaps":    `\t1\n(.*\t\\N\t0\n){6}.*\t8\d.*\t1\n`,
		"Daily consumption by site":   `^(ulm\t.*\t\\N\n){6,7}(ulm\t.*\t[\d.]+\n){1,2}$`,
		"Hours outside 2 to 8 °C":     `^plant1.boiler\t0\.(5[7-9]|6)\t2\t8`,
		"Twenty sensors side by side": `\{"plant1.boiler":null\}\t\\N\n.*\{"plant1.boiler":8\d.*\}\t8\d`,
		"The noisiest sensors":        `^plant1.boiler\ttemp\t0\.\d+`,
		"Silent sensors":              `^$`,
	}
	equal(t, "recipes", len(recipes), len(want))
	for _, recipe := range recipes {
		if got := p.Run("sql", recipe[2]); want[recipe[1]] == "" ||
			!regexp.MustCompile(want[recipe[1]]).MatchString(got) {
			t.Errorf("%s gave:\n%s", recipe[1], got)
		}
	}
	equal(t, "silent sensors, with no patience",
		strings.Count(p.Run("sql", strings.Replace(recipes[6][2], "> 600", ">= 0", 1)), "\n"), 3)
}

func TestTheAPIIsGuardedAndTakesNamesAsText(t *testing.T) {
	t.Parallel()
	p := New(t)
	open := p.Worker().AwaitReady()
	locked := p.Worker("HTTP_TOKEN=tok").AwaitReady()
	const name = `x'\?$1{a:String}@b`
	p.Send(name, "["+strings.Repeat("1,2,", 1500)+"3]")
	p.Feed(Walks(120, 5), 240)
	p.Drain()
	get := func(path string, into any) {
		t.Helper()
		code, body := open.Get(path)
		equal(t, body, code, 200)
		Must(t, json.Unmarshal([]byte(body), into))
	}
	seen := map[string]bool{}
	for after := ""; ; {
		var page struct {
			Next string
			Rows []struct{ Sensor string }
		}
		get("/api/fleet?sort=estimate&order=desc&limit=7&after="+url.QueryEscape(after), &page)
		for _, row := range page.Rows {
			seen[row.Sensor] = true
		}
		after = page.Next
		if after == "" {
			break
		}
	}
	equal(t, "series on all pages", len(seen), 121)
	var history struct{ Bucket float64 }
	get("/api/history?sensor="+url.QueryEscape(name), &history)
	equal(t, "3,001 results are in buckets", history.Bucket > 0, true)
	_, csv := open.Get("/api/history.csv?sensor=" + url.QueryEscape(name))
	equal(t, "lines", strings.Count(csv, "\n"), 3002)
	var refiltered struct{ Estimate []float64 }
	get("/api/refilter?q=0&r=1&sensor="+url.QueryEscape(name), &refiltered)
	equal(t, "the running mean", strconv.FormatFloat(refiltered.Estimate[1500], 'f', 3, 64), "1.500")

	status := func(w *Worker, method, path, host string) int {
		request, _ := http.NewRequest(method, w.URL+path, nil)
		request.Host = host
		response, err := http.DefaultClient.Do(request)
		Must(t, err)
		Must(t, response.Body.Close())
		return response.StatusCode
	}
	equal(t, "a foreign host", status(open, "GET", "/api/fleet", "evil.example"), 403)
	equal(t, "a write", status(open, "POST", "/api/fleet", ""), 405)
	equal(t, "a bad limit", status(open, "GET", "/api/fleet?limit=1e9", ""), 400)
	equal(t, "no token", status(locked, "GET", "/", ""), 401)
	equal(t, "the token", status(locked, "GET", "/api/status?p=tok", "localhost:1"), 200)
	equal(t, "health needs none", status(locked, "GET", "/healthz", ""), 200)
}

// The engine cannot run a replicated table, but it can parse what makes one.
func TestReplicatedMigrationsParse(t *testing.T) {
	t.Parallel()
	db := OpenDatabase(t, StartClickHouse(t).DSN)
	all, err := migrations.All(migrations.Layout{Replicated: true, Cluster: "a`b"})
	Must(t, err)
	var whole string
	for _, m := range all {
		for _, statement := range m.Statements {
			var parsed string
			Must(t, db.QueryRow(t.Context(), "SELECT formatQuerySingleLine(?)", statement).Scan(&parsed))
			if !strings.HasPrefix(parsed, "INSERT") {
				contains(t, parsed, "ON CLUSTER `a\\`b`")
			}
			whole += parsed
		}
	}
	equal(t, "replicated tables", strings.Count(whole, "ENGINE = Replicated"), 8)

	// A Replicated database refuses a path in Keeper, and ON CLUSTER.
	all, err = migrations.All(migrations.Layout{Cluster: "c"}.InDatabase("Replicated"))
	Must(t, err)
	var parsed string
	Must(t, db.QueryRow(t.Context(), "SELECT formatQuerySingleLine(?)", all[0].Statements[0]).Scan(&parsed))
	contains(t, parsed, "readings (", "ENGINE = ReplicatedMergeTree PARTITION", " replicated_deduplication_window = ")
	Must(t, db.Exec(t.Context(), "SELECT 1 SETTINGS insert_quorum = 'auto'"))
}

func TestSQLFailsIfTheServerDiesInAStatement(t *testing.T) {
	t.Parallel()
	database := StartClickHouse(t)
	db := OpenDatabase(t, database.DSN)
	env := []string{"CLICKHOUSE_DSN=" + database.DSN}
	Must(t, db.Exec(t.Context(), "CREATE TABLE slow (n UInt8) ENGINE = Memory"))
	outcome := make(chan Output)
	Processor(t)
	go func() {
		outcome <- Run(t, env, "", "sql",
			"INSERT INTO slow SELECT sleepEachRow(1) FROM numbers(50) SETTINGS max_block_size = 1")
	}()
	Eventually(t, Patience, func() error {
		var running uint64
		err := db.QueryRow(t.Context(),
			"SELECT count() FROM system.processes WHERE query LIKE 'INSERT%'").Scan(&running)
		return Unless(running == 1, "the statement has not begun (%v)", err)
	})
	database.Kill()
	equal(t, "the command succeeded", (<-outcome).Err == nil, false)
}

func TestReplayFailsOnReadingsThatAWorkerWouldReject(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	p.Worker()
	out := Run(t, p.Env, "", "replay", File(t, "old.csv", "date,value\n1899-12-30,1\n1899-12-31,2\n1900-01-01,3\n"))
	contains(t, fmt.Sprint(out), "has 1 readings", "2 cannot be stored", "1899-12-30", "1900 to 2261", "exit status 1")
	all, rejections := results(p)
	equal(t, "records", fmt.Sprint(len(all), len(rejections)), "1 0")
}

func TestACAFileIsNotIgnoredOverPlainHTTP(t *testing.T) {
	t.Parallel()
	cert, _ := certificate(t)
	out := Run(t, []string{
		"CLICKHOUSE_DSN=http://" + Addr(Port()), "CLICKHOUSE_CA_FILE=" + cert,
	}, "", "sql", "SELECT 1")
	contains(t, out.Stderr, "CLICKHOUSE_CA_FILE", "https://")
}

func TestHTTPHostsKeepsTheHostCheck(t *testing.T) {
	t.Parallel()
	w := New(t, noDatabase).Worker("HTTP_HOSTS=fleet.example, other.example").AwaitReady()
	for host, want := range map[string]int{"Other.example:8080": 200, "localhost": 200, "evil.example": 403} {
		request, _ := http.NewRequest(http.MethodGet, w.URL+"/api/status", nil)
		request.Host = host
		response, err := http.DefaultClient.Do(request)
		Must(t, err)
		Must(t, response.Body.Close())
		equal(t, host, response.StatusCode, want)
	}
}

package integration

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

// builtIn returns settings under which the built-in servers run on free ports.
func builtIn(t *testing.T, more ...string) []string {
	t.Parallel()
	Engine(t)
	return append([]string{
		"DATA_DIR=" + t.TempDir(), fmt.Sprint("NATS_PORT=", Port()), fmt.Sprint("CLICKHOUSE_PORT=", Port()),
		fmt.Sprint("CLICKHOUSE_HTTP_PORT=", Port()),
	}, more...)
}

func awaitSQL(t *testing.T, env []string, query, want string) {
	t.Helper()
	Eventually(t, Patience, func() error {
		got := Run(t, env, "", "sql", query)
		return Unless(got.Stdout == want, "got %v, want %q", got, want)
	})
}

func TestARealFileThroughOneCommand(t *testing.T) {
	file := fielddata.Path(t, "data/files/nab_machine_temperature.csv")
	env := builtIn(t)
	w := StartWorker(t, Processor(t), env)
	Run(t, env, "", "replay", file).OK(t)
	const query, want = "SELECT count(), round(sum(value)) FROM readings", "22695\t1950102\n"
	awaitSQL(t, env, query, want)
	w.Stop()
	w.Start()
	w.AwaitReady()
	equal(t, "after a restart", Run(t, env, "", "sql", query).OK(t), want)

	stored := Run(t, env, "", "sql", "--format=csv",
		"SELECT sensor, field, ts, value, predicted, estimate, variance, gain, status FROM readings ORDER BY seq").OK(t)
	if offline := Run(t, nil, "", "filter", file).OK(t); offline != stored {
		t.Errorf("the table differs from `filter`:\n%s\n%s", stored[:400], offline[:400])
	}
}

func child(w *Worker) (pid int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", w.PID()))
	for _, list := range lists {
		text, _ := os.ReadFile(list)
		if n, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			pid = n
		}
	}
	return pid
}

func TestTheBuiltInClickHouseIsRestartedAndNeverOrphaned(t *testing.T) {
	env := builtIn(t)
	w := StartWorker(t, Processor(t), env).AwaitReady()
	address := "127.0.0.1:" + strings.TrimPrefix(env[3], "CLICKHOUSE_HTTP_PORT=")
	first := child(w)
	if first == 0 {
		t.Fatal("the worker has no child")
	}
	Must(t, syscall.Kill(first, syscall.SIGKILL))
	Run(t, env, "", "simulate", "--count=100", "--rate=0").OK(t)
	awaitSQL(t, env, "SELECT count() FROM readings", "100\n")
	password, err := os.ReadFile(strings.TrimPrefix(env[0], "DATA_DIR=") + "/clickhouse/password")
	Must(t, errors.Join(err, Unless(!strings.Contains(w.Log(), string(password)), "the password is in the log")))

	w.Kill()
	Eventually(t, Patience, func() error {
		c, err := net.Dial("tcp", address)
		if err == nil {
			_ = c.Close()
		}
		return Unless(err != nil, "ClickHouse outlives its parent")
	})
	w.Start()
	awaitSQL(t, env, "SELECT count() FROM readings", "100\n")
}

func TestWithNoEngineFilteringGoesOn(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string][]string{
		"no npm":      {"PATH=/nowhere", "XDG_CACHE_HOME=" + t.TempDir(), "CHDB_LIB_PATH="},
		"bad library": {"CHDB_LIB_PATH=" + File(t, "libchdb.so", "no library")},
	} {
		t.Run(name, func(t *testing.T) {
			env := builtIn(t)
			w := StartWorker(t, Processor(t), append(env, settings...))
			Run(t, env, "", "simulate", "--count=100", "--rate=0").OK(t)
			Eventually(t, Patience, func() error {
				return Unless(w.Metric("fleetfilter_results_total") == 100, "no results")
			})
			w.AwaitLog("set CLICKHOUSE_DSN")
			w.Stop()
			equal(t, "messages about it", strings.Count(w.Log(), "no database"), 1)
			StartWorker(t, Processor(t), env)
			awaitSQL(t, env, "SELECT count() FROM readings", "100\n")
		})
	}
}

func TestTheDemoShowsThatItWorks(t *testing.T) {
	demo := Start(t, builtIn(t, "HTTP_ADDR="+Addr(Port())), Processor(t), "demo")
	Eventually(t, Patience, func() error {
		var in, out, rows int
		var raw, filtered float64
		log := demo.Log()
		_, err := fmt.Sscanf(log[max(0, strings.LastIndex(log, "readings in")):],
			"readings in %d results out %d rows stored %d raw error %f filtered error %f", &in, &out, &rows, &raw,
			&filtered)
		return Unless(err == nil && rows > 20_000 && out >= rows && filtered < raw/2, "%v", err)
	})
	demo.Stop()
}

func TestMQTT(t *testing.T) {
	port := Port()
	env := builtIn(t, fmt.Sprint("MQTT_PORT=", port), "NATS_TOKEN=s3cret", "INPUT_SUBJECTS=zigbee2mqtt.*")
	StartWorker(t, Processor(t), env).AwaitReady()
	options := mqtt.NewClientOptions().AddBroker("tcp://" +
		Addr(port)).SetClientID("test").SetProtocolVersion(4).SetUsername("any")
	if refused := mqtt.NewClient(options.SetPassword("wrong")).Connect(); refused.Wait() && refused.Error() == nil {
		t.Fatal("a wrong password got in")
	}
	client := mqtt.NewClient(options.SetPassword("s3cret"))
	defer client.Disconnect(0)
	wait := func(token mqtt.Token) { token.Wait(); Must(t, token.Error()) }
	wait(client.Connect())
	wait(client.Publish("zigbee2mqtt/kitchen", 1, false, `{"temperature":20.5,"contact":true}`))
	wait(client.Publish("sensors/raw/cellar/temp", 0, false, "11"))
	wait(client.Publish("sensors/raw/zigbee2mqtt/kitchen", 1, false, "12"))
	awaitSQL(t, env[:1], "SELECT sensor, field, value FROM readings ORDER BY 1",
		"cellar.temp\t\t11\nzigbee2mqtt.kitchen\ttemperature\t20.5\n")
	awaitSQL(t, env[:1], "SELECT sensor, payload FROM rejected", "zigbee2mqtt.kitchen\t12\n")
}

func TestBadSettingsStopTheStartAndNameTheirCause(t *testing.T) {
	env := builtIn(t, "HTTP_ADDR=off")
	taken, err := net.Listen("tcp", Addr(Port()))
	Must(t, err)
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	for setting, want := range map[string]string{
		"NATS_PORT=" + port: "set NATS_PORT", "CLICKHOUSE_PORT=" + port: "set CLICKHOUSE_PORT",
		"CLICKHOUSE_HTTP_PORT=" + port: "set CLICKHOUSE_HTTP_PORT",
		"MQTT_PORT=" + port:            "set MQTT_PORT", "HTTP_ADDR=127.0.0.1:" + port: "set HTTP_ADDR",
		"PARTITIONS=0": "1 to 256", "RETENTION=soon": `RETENTION="soon"`, "OUTPUT_MODE=fast": "readings or batches",
		"PIPELINE=a.b":      "PIPELINE",
		"NATS_HOST=0.0.0.0": "NATS_TOKEN", "HTTP_ADDR=:" + port: "HTTP_TOKEN", "REPLICAS=3": "needs a cluster",
		"INPUT_SUBJECTS=>": "overlaps",
		"CLICKHOUSE_DSN=clickhouse://u:hunter2%@127.0.0.1":                       "CLICKHOUSE_DSN",
		"NATS_URL=nats://u:hunter2%@127.0.0.1":                                   "NATS_URL",
		"RULES_FILE=" + File(t, "r.yaml", "rules:\n  - match: a\n    gait: 3\n"): `line 3: unknown key "gait"`,
	} {
		out := Run(t, append(env, setting), "", "run")
		if out.Err == nil || !strings.Contains(out.Stderr, want) || strings.Contains(out.Stderr, "hunter2") {
			t.Errorf("%s: %v", setting, out)
		}
	}
}

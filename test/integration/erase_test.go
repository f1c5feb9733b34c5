package integration

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

const eraseRules = `groups: [{name: mean, model: fuse, of: [kept.t, secret.1.t, secret.1.x.t]}]
alerts: [{name: high, match: ">", above: 20, judge: value}]
`

// traces counts the messages that mention a text, in the streams and among the checkpoints' chunks.
func traces(p *Pipeline, text string) (count int) {
	for _, stream := range p.Streams() {
		for _, m := range p.Messages(stream) {
			isAboutMembers := strings.Contains(m.Subject, ".mean") || strings.Contains(m.Subject, ".batch.")
			isSetting := strings.HasPrefix(m.Subject, "$KV.") && !strings.Contains(m.Subject, ".chunk.")
			if !isAboutMembers && !isSetting && (strings.Contains(m.Subject, text) || bytes.Contains(m.Data, []byte(text))) {
				count++
			}
		}
	}
	return count
}

func sendToAll(p *Pipeline, rounds int, sensors ...string) {
	for i := range rounds {
		for _, sensor := range sensors {
			p.Send(sensor, fmt.Sprintf(`{"t":%d}`, 15+i%10))
			if i == 0 {
				p.Send(sensor, "rubbish")
			}
		}
	}
	p.Drain()
}

func rowsNaming(p *Pipeline, condition string) (all string) {
	const alerts = "(SELECT * FROM events_active WHERE kind = 'high')" // The others fall silent while the test runs.
	for _, table := range []string{"readings", "rejected", alerts, "history", "latest", "sensors", "readings_1h"} {
		all += strings.TrimSpace(p.Run("sql", "SELECT count() FROM "+table+" WHERE "+condition)) + " "
	}
	return all
}

func TestAnErasedSensorIsNowhereAndTheOthersAreWhole(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"OUTPUT_MODE=readings", "OUTPUT_MODE=batches", "SHARDS=2"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			server := StartNATS(t)
			if setting == "SHARDS=2" {
				server.Map(MappingFor(2))
			}
			p := NewOn(t, server, setting, "RULES_FILE="+File(t, "rules.yaml", eraseRules))
			a, b := p.Worker().AwaitReady(), p.Worker().AwaitReady()
			const others = "sensor IN ('kept', 'secret.1.x', 'secrets.1')"
			sendToAll(p, 49, "secret.1", "secret.2", "secret.*", "kept", "secret.1.x", "secrets.1")
			p.Run("labels", File(t, "labels.csv", "sensor,site\nsecret.1,a\nkept,b\n"))
			p.Run("recompute", ">")
			p.Run("recompute", "secret.2.>")
			before := rowsNaming(p, others)

			refusal := Run(t, p.Env, "n\n", "erase", "secret.*")
			contains(t, refusal.Stdout+refusal.Stderr, `3 sensors match`, "147 rows of readings", "nothing is erased")
			// The first try is killed midway, and so is a worker.
			first := Start(t, p.Env, Processor(t), "erase", "--yes", "secret.*")
			Eventually(t, Patience, func() error {
				all, err := p.Erasures(t.Context())
				return Unless(err == nil && len(all) == 1, "the erasure has not begun")
			})
			a.Restart()
			Eventually(t, Patience, func() error {
				all, _ := p.Erasures(t.Context())
				return Unless(len(all) == 1 && all[0].Until != 0, "the erasure is not settled")
			})
			first.Kill()
			report := Run(t, p.Env, "yes\n", "erase", "secret.*").OK(t)
			equal(t, report, strings.Contains(report, "stay in the output stream"), setting == "OUTPUT_MODE=batches")

			a.Kill()
			b.Restart()
			p.ClickHouse.Restart()
			sendToAll(p, 1, "later")
			const erased = "sensor IN ('secret.1', 'secret.2', 'secret.*')"
			equal(t, "the rows of the erased", rowsNaming(p, erased), "0 0 0 0 0 0 0 ")
			equal(t, "the events of the erased", p.Run("sql", "SELECT count() FROM events WHERE "+erased), "0\n")
			equal(t, "the runs that are left", p.Run("sql", "SELECT pattern FROM recomputations"), ">\n")
			equal(t, "the rows of the others", rowsNaming(p, others), before)
			equal(t, "the traces", traces(p, "secret.2")+traces(p, "secret.*")+traces(p, "secret.%2A"), 0)
			equal(t, "the others' input", traces(p, "raw.secret.1.x") >= 50, true)
			awaitStatus(p, "healthy")

			// The sink still finds a real loss, and reads through the holes to mend it.
			Eventually(t, Patience, func() error {
				for _, shard := range p.Shards(p.AwaitShape().Layout.Current) {
					if progress, _, err := (state.Store{Broker: shard}).Progress(t.Context()); len(progress.Erased) == 0 {
						return fmt.Errorf("the ledger has not taken the erasure in (%w)", err)
					}
				}
				return nil
			})
			p.Run("sql", "TRUNCATE TABLE readings")
			b.Restart()
			Eventually(t, Patience, func() error { return Unless(rowsNaming(p, others) == before, "the rows are not back") })
			equal(t, "the rows of the erased after a refill", rowsNaming(p, erased), "0 0 0 0 0 0 0 ")
			faults, err := p.Faults(t.Context())
			for _, fault := range faults {
				equal(t, fault.Detail, fault.Kind, state.TableLostRows)
			}
			Must(t, err)
		})
	}
}

func TestErasingRemovesWhatIsRetainedAndTellsOfASensorThatGoesOn(t *testing.T) {
	t.Parallel()
	mosquitto := StartMosquitto(t)
	p := New(t, noDatabase, "MQTT_URL="+mosquitto.URL(), "MQTT_DISCOVERY=>", "RULES_FILE="+File(t, "rules.yaml", eraseRules))
	p.Worker().AwaitReady()
	sendToAll(p, 9, "gone.1", "gone.2", "other")
	ConnectMQTT(t, mosquitto.URL()).Watch("#").Await("fleetfilter/$event/high/gone/1/t", "firing")
	contains(t, Run(t, append(p.Env, "MQTT_URL=", "MQTT_DISCOVERY="), "", "erase", "gone.1").Stderr, "MQTT settings")

	erasing := Start(t, p.Env, Processor(t), "erase", "--yes", "gone.*")
	for erasing.Running() {
		p.Send("gone.2", `{"t":1}`)
		time.Sleep(5 * time.Millisecond)
	}
	contains(t, erasing.Log(), "2 sensors are erased", `still sending, and their new readings are kept: "gone.2"`)
	watcher := ConnectMQTT(t, mosquitto.URL()).Watch("#")
	watcher.Await("fleetfilter/other/t", "estimate")
	watcher.Await("fleetfilter/$availability/other/t", "online")
	retained, _ := watcher.Latest()
	for topic, payload := range retained {
		equal(t, topic, strings.Contains(topic+payload, "gone/1"), false)
	}
	awaitStatus(p, "healthy")
}

func TestRecomputingAndErasingNeedOnlyTheDocumentedGrants(t *testing.T) {
	t.Parallel()
	database := StartClickHouse(t, WithUser(t, "mender", "GRANT SELECT, INSERT, ALTER DELETE ON fleetfilter.*"))
	p := Attach(t, StartNATS(t).URL(), database.DSN)
	p.Worker().AwaitReady()
	sendToAll(p, 5, "gone", "kept")
	env := append(p.Env, "CLICKHOUSE_DSN="+database.DSNOf("mender", "fleetfilter"))
	for range 2 { // The second run drops the first.
		Run(t, env, "", "recompute", ">").OK(t)
	}
	Run(t, env, "", "erase", "--yes", "gone").OK(t)
	equal(t, "the rows", p.Run("sql", "SELECT sensor, count() FROM recomputed GROUP BY sensor"), "kept\t5\n")
}

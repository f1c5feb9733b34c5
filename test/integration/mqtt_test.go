package integration

import (
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// stored returns what the input holds besides ticks, as sensor=payload.
func stored(p *Pipeline) (all []string) {
	for _, m := range p.Messages(p.Input) {
		if _, sensor, isRaw := strings.Cut(m.Subject, ".raw."); isRaw {
			all = append(all, fmt.Sprintf("%.20s=%.20s", sensor, m.Data))
		}
	}
	return all
}

func awaitStored(p *Pipeline, want ...string) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error {
		got := stored(p)
		return Unless(slices.Equal(got, want), "the input has %q, and not %q", got, want)
	})
}

func inBothVersions(t *testing.T, test func(t *testing.T, version string)) {
	t.Parallel()
	for _, version := range []string{"5", "3.1.1"} {
		t.Run(version, func(t *testing.T) { test(t, "MQTT_VERSION="+version) })
	}
}

func TestAnyTopicComesInAndNothingOfOurOwn(t *testing.T) {
	inBothVersions(t, func(t *testing.T, version string) {
		broker := StartMosquitto(t)
		p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), "MQTT_TOPICS=#", "MQTT_DISCOVERY=>", version)
		p.Worker().AwaitReady()
		device := ConnectMQTT(t, broker.URL()).Watch("fleetfilter/#")
		deep := strings.Repeat("a/", 150) + "a"
		topics := []string{"Living Room/v1.2/é", "/x//", "*", ">/100%", deep}
		device.Send(strings.Repeat("long", 10_000), "1")
		device.Send("huge", strings.Repeat("1", 3<<20))
		for _, topic := range topics {
			device.Send(topic, `{"a+b":2}`)
		}
		for _, topic := range topics {
			device.Await("fleetfilter/"+topic+"/a%2Bb", `"estimate":2`)
		}
		device.Send("last", "3")
		device.Await("fleetfilter/last", `"estimate":3`)
		checker.Verify(p)
		equal(t, "messages", len(stored(p)), len(topics)+3)
		all, rejections := results(p)
		var sensors []string
		for _, r := range all {
			sensors = append(sensors, r.Sensor)
		}
		contains(t, strings.Join(sensors, " "), "Living%20Room.v1%2E2.é", "%.x.%.%", "%2A", "%3E.100%25")
		equal(t, "rejections", len(rejections), 2)
		contains(t, fmt.Sprint(rejections), "longer than 512 bytes", "is stored cut", fmt.Sprint(" ", 3<<20, " "))
	})
}

func TestRetainedMessagesComeOnceAndOldFiltersGo(t *testing.T) {
	inBothVersions(t, func(t *testing.T, version string) {
		broker := StartMosquitto(t)
		device := ConnectMQTT(t, broker.URL())
		device.Retain("a/1", "1")
		p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), version)
		w := p.Worker("MQTT_TOPICS=a/+, b").AwaitReady()
		device.Retain("a/2", "2")
		device.Send("b", "3")
		device.Send("b", "3")
		awaitStored(p, "a.1=1", "a.2=2", "b=3", "b=3")
		w.Stop()
		want := []string{"a.1=1", "a.2=2", "b=3", "b=3"}
		for i := 2; i < 50; i++ {
			device.Retain(fmt.Sprint("a/", i), "4")
			want = append(want, fmt.Sprintf("a.%d=4", i))
		}
		p.Worker("MQTT_TOPICS=a/#").AwaitReady()
		device.Send("b", "5")
		device.Send("a", "6")
		awaitStored(p, append(want, "a=6")...)
	})
}

func TestMQTTStateShowsAndTheSessionMoves(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p := New(t, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=a")
	first := p.Worker().AwaitReady()
	_, body := first.Get("/readyz")
	contains(t, body, "taking in from MQTT: connected to "+Addr(broker.Port)+" with MQTT 5")
	awaitStatus(p, "taking in from MQTT: connected to")
	device := ConnectMQTT(t, broker.URL())
	for i := range 4 {
		device.Send("a", fmt.Sprint(i))
		time.Sleep(300 * time.Millisecond)
	}
	broker.Stop()
	awaitStatus(p, "taking in from MQTT: cannot reach")
	code, _ := first.Get("/readyz")
	equal(t, "/readyz", code, http.StatusServiceUnavailable)
	time.Sleep(16 * time.Second)
	equal(t, "events while the broker is down", len(checker.Verify(p).Events()), 0)
	broker.Start()
	first.AwaitReady()

	second := p.Worker()
	p.AwaitShares(first, second)
	holder := first
	if _, body := second.AwaitReady().Get("/readyz"); strings.Contains(body, "MQTT") {
		holder = second
	}
	holder.Signal(syscall.SIGSTOP)
	ConnectMQTT(t, broker.URL()).Send("a", "4")
	awaitStored(p, "a=0", "a=1", "a=2", "a=3", "a=4")
	holder.Signal(syscall.SIGCONT)
	awaitStatus(p, ": healthy")
	ConnectMQTT(t, broker.URL()).Send("a", "5")
	awaitStored(p, "a=0", "a=1", "a=2", "a=3", "a=4", "a=5")
}

func TestMQTTWithTLSLoginsAndWebSockets(t *testing.T) {
	t.Parallel()
	cert, key := certificate(t)
	passwords := File(t, "passwords", "me:h/sh\n")
	Must(t, exec.Command(Installed(t, "mosquitto_passwd"), "-U", passwords).Run())
	secure, web := Port(), Port()
	broker := StartMosquitto(t, fmt.Sprint("listener ", secure, " 127.0.0.1"), "password_file "+passwords,
		"cafile "+cert, "certfile "+cert, "keyfile "+key, "require_certificate true",
		fmt.Sprint("listener ", web, " 127.0.0.1"), "protocol websockets", "socket_domain ipv4", "allow_anonymous true")
	p := New(t, "CLICKHOUSE_DSN=off", "MQTT_TOPICS=a")
	tls := []string{"MQTT_CA_FILE=" + cert, "MQTT_CERT_FILE=" + cert, "MQTT_KEY_FILE=" + key}
	var want []string
	for i, settings := range [][]string{
		append(tls, "MQTT_URL=mqtts://me:h%2Fsh@"+Addr(secure)),
		append(tls, "MQTT_URL=mqtts://"+Addr(secure), "MQTT_USER=me", "MQTT_PASSWORD=h/sh", "MQTT_VERSION=3.1.1"),
		{"MQTT_URL=ws://" + Addr(web) + "/mqtt"},
		{"MQTT_URL=ws://" + Addr(web), "MQTT_VERSION=3.1.1"},
	} {
		w := p.Worker(settings...).AwaitReady()
		ConnectMQTT(t, broker.URL()).Send("a", fmt.Sprint(i))
		want = append(want, fmt.Sprint("a=", i))
		awaitStored(p, want...)
		w.Stop()
		equal(t, "the log has the password", regexp.MustCompile("h(/|%2F)sh").MatchString(w.Log()), false)
	}
	for problem, settings := range map[string][]string{
		"ot authorized":     append(tls, "MQTT_URL=mqtts://me:wrong@"+Addr(secure)),
		"unknown authority": {"MQTT_URL=mqtts://" + Addr(secure)},
	} {
		w := p.Worker(settings...)
		w.AwaitLog(problem)
		w.Stop()
	}
}

func TestMistakesInMQTTSettingsAreNamed(t *testing.T) {
	t.Parallel()
	const url = "MQTT_URL=mqtt://127.0.0.1:1 "
	for settings, want := range map[string]string{
		"MQTT_TOPICS=a": "need a broker in MQTT_URL",
		url:             "needs MQTT_TOPICS",
		"MQTT_URL=mqtt://me:12/hush@127.0.0.1 MQTT_TOPICS=a": "percent-encoded",
		url + "MQTT_TOPICS=a/#/b":                            "the whole last level",
		url + "MQTT_TOPICS=home/# MQTT_RESULTS=home":         "lies under MQTT_RESULTS",
		url + "MQTT_RESULTS=a/+":                             "no wildcard",
		url + "MQTT_TOPICS=a MQTT_CA_FILE=ca.pem":            "mqtts://",
		url + "MQTT_TOPICS=a MQTT_VERSION=4":                 "5 or 3.1.1",
	} {
		refusal := Run(t, append(strings.Fields(settings), "HTTP_ADDR=off"), "", "run").Stderr
		contains(t, refusal, want)
		equal(t, "the error has the password", strings.Contains(refusal, "hush"), false)
	}
}

// The MQTT listener of a NATS server has only 3.1.1.
func TestABrokerWithNoVersion5AndSparkplugOnTheListener(t *testing.T) {
	t.Parallel()
	port, natsPort := Port(), Port()
	other := StartWorker(t, Processor(t), []string{
		"CLICKHOUSE_DSN=off", fmt.Sprint("MQTT_PORT=", port), fmt.Sprint("NATS_PORT=", natsPort),
	}).AwaitReady()
	p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL=mqtt://"+Addr(port), "MQTT_TOPICS=a")
	_, body := p.Worker().AwaitReady().Get("/readyz")
	contains(t, body, "with MQTT 3.1.1")
	device := ConnectMQTT(t, "mqtt://"+Addr(port))
	device.Send("a", "1")
	awaitStored(p, "a=1")

	device.Send("spBv1.0/g/NDATA/n", "\x08\x01")
	Eventually(t, Patience, func() error {
		return Unless(other.Metric("fleetfilter_rejections_total") == 1, "Sparkplug on the listener gives no rejection")
	})
	_, rejections := results(Attach(t, "nats://"+Addr(natsPort), "off"))
	contains(t, rejections[0].Reason, "MQTT_URL")
}

func TestASlowBrokerGetsTheNewestResults(t *testing.T) {
	inBothVersions(t, func(t *testing.T, version string) {
		broker := StartMosquitto(t)
		p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), "MQTT_RESULTS=site/out", version,
			"OUTPUT_MODE=batches", "RULES_FILE="+File(t, "rules.yaml", plainAlert))
		w := p.Worker().AwaitReady()
		display := ConnectMQTT(t, broker.URL()).Watch("site/out/#")
		p.Send("s0", "0")
		display.Await("site/out/s0", `"value":0,`)
		broker.Signal(syscall.SIGSTOP)
		// Mosquitto hangs up on a topic of more than 200 levels.
		p.Send(strings.Repeat("a.", 220)+"a", "1")
		for i := 1; i <= 2000; i++ {
			p.Send(fmt.Sprint("s", i%5), fmt.Sprint(i))
		}
		p.Send("s0", `{"ts":1700000000,"value":7}`)
		p.Drain()
		time.Sleep(2 * time.Second) // The progress is saved, and must not pass what the broker lacks.
		w.Kill()
		broker.Signal(syscall.SIGCONT)
		w.Start()
		for i := 1996; i <= 2000; i++ {
			display.Await(fmt.Sprint("site/out/s", i%5), fmt.Sprintf(`"value":%d,`, i))
		}
		awaitStatus(p, "the broker hangs up on")
		if _, count := display.Latest(); count > 100 {
			t.Errorf("%d messages were published for 5 series", count)
		}
		newcomer := ConnectMQTT(t, broker.URL()).Watch("site/out/#")
		newcomer.Await("site/out/s0", `"value":2000,`)
		newcomer.Await("site/out/$event/high/s0", `"state":"firing"`)
	})
}

func TestPacketNumbersThatComeRoundLoseNothing(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), "MQTT_TOPICS=#")
	w := p.Worker().AwaitReady()
	device := ConnectMQTT(t, broker.URL())
	send := func(count int, topic string) {
		device.SendMany(count, func(int) (string, string) { return topic, "1" })
	}
	send(200, "a")
	send(65_350, "spBv1.0/g/NCMD/n")
	device.Send("b", "1")
	want := append(slices.Repeat([]string{"a=1"}, 200), "b=1")
	awaitStored(p, want...)
	time.Sleep(time.Second)
	w.Signal(syscall.SIGSTOP)
	send(20, "a")
	w.Restart()
	awaitStored(p, append(want, want[:20]...)...)
}

func TestOldOutputAndDeletionsAreNoReadings(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	schema := File(t, "p.proto", `syntax = "proto3"; message P { int32 n = 1; }`)
	rules := File(t, "rules.yaml", fmt.Sprintf("inputs: [{match: a, schema: %q}]", schema))
	p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), "MQTT_TOPICS=#", "MQTT_VERSION=3.1.1",
		"MQTT_DISCOVERY=>", "RULES_FILE="+rules)
	w := p.Worker("MQTT_RESULTS=old").AwaitReady()
	device := ConnectMQTT(t, broker.URL()).Watch("+/a/n")
	device.Retain("a", "\x08\x05")
	device.Await("old/a/n", `"value":5`)
	device.Retain("a", "")
	awaitStored(p, "a=\x08\x05", "a=")
	time.Sleep(time.Second) // The worker skips its own output, which it would not know again under another prefix.
	w.Stop()
	p.Worker("MQTT_RESULTS=new").AwaitReady()
	device.Await("new/a/n", `"value":5`)
	device.Send("b", "1")
	Eventually(t, Patience, func() error { return Unless(slices.Contains(stored(p), "b=1"), "b has not come") })
	p.Drain()
	all, _ := results(p)
	equal(t, "results", len(all), 2)
}

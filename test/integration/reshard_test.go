package integration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// setShards asks for a number of shards, gives the servers its mapping, and waits until the change has ended.
func setShards(p *Pipeline, count int, nodes ...*NATS) {
	p.T.Helper()
	Run(p.T, append(p.Env, fmt.Sprint("SHARDS=", count)), "", "setup").OK(p.T)
	for _, n := range nodes {
		n.Map(MappingFor(count))
	}
	equal(p.T.(*testing.T), "shards", p.AwaitShape().Layout.Current.Count(), count)
}

func deleteRetired(p *Pipeline) {
	p.T.Helper()
	for _, g := range p.AwaitShape().Layout.Retired {
		for _, b := range p.Shards(g) {
			for _, stream := range b.Streams() {
				_ = p.JS.DeleteStream(p.T.Context(), stream) // A worker deletes the bucket once the others are gone.
			}
		}
	}
}

// keepSending publishes walks until stop is called, which returns what was acknowledged. A refusal fails the test.
func keepSending(p *Pipeline) (stop func() map[checker.Ack]string) {
	acked := map[checker.Ack]string{}
	ctx, cancel := context.WithCancel(p.T.Context())
	var sending sync.WaitGroup
	sending.Go(func() {
		for next := Walks(30, 7); health.Sleep(ctx, 4*time.Millisecond); {
			s := next()
			ack, err := p.Server.Request(context.WithoutCancel(ctx), &nats.Msg{Subject: "sensors.raw." + s.Sensor, Data: s.Payload()})
			if err != nil {
				p.T.Errorf("a reading was refused: %v", err)
				return
			}
			acked[checker.Ack{Stream: ack.Stream, Seq: ack.Sequence}] = string(s.Payload())
		}
	})
	stop = func() map[checker.Ack]string {
		cancel()
		sending.Wait()
		return acked
	}
	p.T.Cleanup(func() { stop() })
	return stop
}

func TestTheNumberOfShardsChangesUnderLoad(t *testing.T) {
	t.Parallel()
	const alerts = "alerts: [{name: high, match: 'sim.*', above: 0.2, confidence: 0.5}]\n"
	h := startHook(t, func(http.ResponseWriter, string) bool { return false })
	// The checkpoints are so rare that the change must ask for its own.
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", fusedRules+alerts), "WEBHOOK_URL="+h.url, "CHECKPOINT_INTERVAL=1h")
	p.Worker().AwaitReady()
	p.Worker().AwaitReady()
	var mu sync.Mutex
	var heard int
	var last time.Time
	var longestPause time.Duration
	_, err := p.Conn.Subscribe("sensors.filtered.sim.>", func(*nats.Msg) {
		mu.Lock()
		defer mu.Unlock()
		if heard++; heard > 1 {
			longestPause = max(longestPause, time.Since(last))
		}
		last = time.Now()
	})
	Must(t, err)
	stop := keepSending(p)
	for _, count := range []int{4, 2, 8} {
		p.AwaitRows(max(p.Rows(), 0) + 300)
		setShards(p, count, p.NATS)
	}
	p.AwaitRows(p.Rows() + 300)
	acked := stop()
	p.Drain()
	evidence := checker.Gather(p)
	evidence.Acked = acked
	Must(t, errors.Join(evidence.Check(), evidence.Views(p)))
	events := evidence.Events()
	evidence.Output = slices.DeleteFunc(evidence.Output, func(r checker.Record) bool {
		return bytes.Contains(r.JSON, []byte(`"fused"`))
	})
	Must(t, evidence.Textbook(0.01, 1)) // So no filter has started again.
	awaitStatus(p, ": healthy")

	mu.Lock()
	defer mu.Unlock()
	equal(t, "results for a plain subscriber", heard, len(acked))
	t.Logf("results paused for at most %v", longestPause)
	equal(t, "the pause was under a minute", longestPause < time.Minute, true)
	Eventually(t, Patience, func() error { return deliveredInOrder(h.taken(), events) })
	for stream, subject := range map[string]string{
		"SENSORS_OUT": "sensors.marker.end", "SENSORS_OUT_3OF4": "sensors.out.4.3.marker.end",
	} {
		messages := p.Messages(stream)
		equal(t, "the last subject of "+stream, messages[len(messages)-1].Subject, subject)
	}
	messages := p.Messages("SENSORS_OUT_0OF4")
	equal(t, "where to go on", string(messages[len(messages)-1].Data),
		`{"v":1,"shards":2,"streams":["SENSORS_OUT_0OF2","SENSORS_OUT_1OF2","SENSORS_OUT_GROUPS_OF2"]}`)
}

// deliveredInOrder wants every event, and each sensor's in order. Some may come again when the job moves.
func deliveredInOrder(bodies []string, events []record.Event) error {
	got, want := map[string][]string{}, map[string][]string{}
	for _, body := range bodies {
		if e, _ := record.ParseEvent([]byte(body)); !slices.Contains(got[e.Sensor], body) {
			got[e.Sensor] = append(got[e.Sensor], body)
		}
	}
	for _, e := range events {
		want[e.Sensor] = append(want[e.Sensor], string(e.AppendJSON(nil)))
	}
	for sensor, all := range want {
		if len(got[sensor]) < len(all) || !slices.Equal(got[sensor][:len(all)], all) {
			return fmt.Errorf("the webhook has %d events of %s, where %d are due in order", len(got[sensor]), sensor, len(all))
		}
	}
	return Unless(len(want) > 0, "there was no event")
}

func TestFiltersWithWildcardNamesMoveToShardsAndBack(t *testing.T) {
	t.Parallel()
	p := New(t, walkRules(t))
	w := p.Worker().AwaitReady()
	sensors := []string{"*", ">", "a.*", "*.b", "c.*.d", "e.>", "plain", "a*"}
	var whole checker.Evidence
	for round, count := range []int{3, 1, 2, 0} {
		for i, sensor := range sensors {
			p.Send(sensor, fmt.Sprintf(`{"ts":%d,"value":%d}`, 1780315140+round, i*round))
		}
		p.Drain()
		equal(t, "series", statusOf(p).Series, len(sensors))
		parts := checker.Gather(p).Parts
		if parts == nil {
			parts = []*checker.Evidence{checker.Gather(p)}
		}
		for _, part := range parts {
			if part.Shard.Until == 0 {
				whole.Output = append(whole.Output, part.Output...)
			}
		}
		if count != 0 {
			deleteRetired(p)
			setShards(p, count, p.NATS)
			w.Restart()
			w.AwaitReady()
		}
	}
	equal(t, "results", len(whole.Output), 4*len(sensors))
	Must(t, whole.Textbook(0.01, 1))
	equal(t, "rows", p.Rows(), 4*len(sensors))
	awaitStatus(p, ": healthy")
}

func TestAChangeWaitsForEveryServerAndSaysSo(t *testing.T) {
	t.Parallel()
	nodes := StartCluster(t, NATSConfig{})
	p := Attach(t, URLs(nodes), "off", walkRules(t))
	p.Run("setup")
	p.Worker().AwaitReady()
	setup := func(count int) Output { return Run(t, append(p.Env, fmt.Sprint("SHARDS=", count)), "", "setup") }
	contains(t, setup(2).OK(t), "changes from 1 to 2", MappingFor(2))
	awaitStatus(p, ": healthy", "changing from 1 to 2, which waits for every NATS server", MappingFor(2), nodes[2].Name)
	contains(t, setup(3).Stderr, "must end first")
	setup(1).OK(t)
	equal(t, "streams after the change is called off", len(streamNames(p)), 4)

	setup(2).OK(t)
	nodes[0].Map(MappingFor(2))
	nodes[1].Map(MappingFor(2))
	awaitStatus(p, "UNHEALTHY", "wait until the mapping is changed on the NATS server "+nodes[2].Name+" too")
	contains(t, setup(1).Stderr, "cannot be called off")
	// Each of these two reaches another generation, and the later one is filtered first.
	Attach(t, nodes[0].URL(), "off").Send("a", `{"ts":1780315141,"value":1}`)
	Attach(t, nodes[2].URL(), "off").Send("a", `{"ts":1780315142,"value":2}`)
	nodes[2].Map(MappingFor(2))
	output := checker.Verify(p).Output
	equal(t, "results", len(output), 2)
	contains(t, string(output[1].JSON), `"value":1`, `"status":"late"`)
	awaitStatus(p, ": healthy")
	contains(t, setup(1).Stderr, "those streams are still there")
}

func TestAChangeWaitsForAServerThatTheWorkersDoNotKnow(t *testing.T) {
	t.Parallel()
	nodes := StartCluster(t, NATSConfig{})
	p := Attach(t, nodes[0].URL(), "off", walkRules(t))
	p.Run("setup")
	p.Worker().AwaitReady()
	stop := keepSending(Attach(t, nodes[2].URL(), "off"))
	Run(t, append(p.Env, "SHARDS=2"), "", "setup").OK(t)
	nodes[0].Map(MappingFor(2))
	awaitStatus(p, "UNHEALTHY", "SENSORS_RAW still takes readings", MappingFor(2))
	nodes[2].Map(MappingFor(2))
	p.AwaitShape()
	acked := stop()
	p.Drain()
	evidence := checker.Gather(p)
	evidence.Acked = acked
	Must(t, evidence.Check())
}

func TestRetiredStreamsGoAfterTheirRetention(t *testing.T) {
	t.Parallel()
	p := New(t, "RETENTION=8s", walkRules(t))
	p.Worker().AwaitReady()
	next := Walks(10, 1)
	for i, count := range []int{2, 1} {
		p.Feed(next, 100)
		setShards(p, count, p.NATS)
		equal(t, "streams after the change", len(streamNames(p)), 4+3*3)
		Eventually(t, Patience, func() error {
			names := streamNames(p)
			return Unless(len(names) == []int{2 + 3*3, 4}[i] && len(p.AwaitShape().Layout.Retired) == 0, "%v", names)
		})
	}
	p.Feed(next, 100)
	p.Drain()
	equal(t, "rows, and first results", p.Run("sql", "SELECT count(), countIf(predicted IS NULL) FROM readings"), "300\t10\n")
	faults, err := p.Faults(t.Context())
	Must(t, err)
	Equal(t, "faults", faults, nil)
}

func TestTheBuiltInServerMapsByItself(t *testing.T) {
	env := builtIn(t, walkRules(t), "NATS_TOKEN=secret", fmt.Sprint("MQTT_PORT=", Port()))
	w := StartWorker(t, Processor(t), append(env, "SHARDS=2")).AwaitReady()
	simulate := func(prefix string) {
		Run(t, env, "", "simulate", "--sensors=20", "--count=200", "--rate=0", "--prefix="+prefix).OK(t)
	}
	simulate("a.")
	out := Run(t, append(env, "SHARDS=3"), "", "setup").OK(t)
	equal(t, "setup asks for a mapping", strings.Contains(out, "mappings"), false)
	simulate("b.")
	awaitSQL(t, env, "SELECT count(), uniqExact(generation), max(shard) FROM readings", "400\t2\t2\n")
	w.Restart()
	// The worker has not yet asked for the mapping when the first reading comes.
	settings := Pipeline{Env: env}
	Eventually(t, Patience, func() error {
		conn, err := nats.Connect("nats://secret@127.0.0.1:" + settings.Setting("NATS_PORT"))
		if err == nil {
			defer conn.Close()
			_, err = conn.Request("sensors.raw.early", []byte("1"), Patience)
			Must(t, err)
		}
		return err
	})
	awaitSQL(t, env, "SELECT count() FROM readings", "401\n")
	contains(t, Run(t, env, "", "status").OK(t), ": healthy")
}

func TestMQTTGoesInAndOutThroughAChangeOfShards(t *testing.T) {
	t.Parallel()
	const perRound = 3000
	mosquitto := StartMosquitto(t)
	p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+mosquitto.URL(), "MQTT_TOPICS=plant/#", "MQTT_RESULTS=out")
	w := p.Worker().AwaitReady()
	device := ConnectMQTT(t, mosquitto.URL()).Watch("out/plant/#")
	device.Retain("plant/kept", "-1")
	for round, count := range []int{3, 2, 2} {
		Run(t, append(p.Env, fmt.Sprint("SHARDS=", count)), "", "setup").OK(t)
		w.Stop()
		device.SendMany(perRound, func(i int) (string, string) { return fmt.Sprint("plant/", i%20), fmt.Sprint(round*perRound + i) })
		p.NATS.Map(MappingFor(count))
		w.Start()
		// The kill is likely to fall into the middle of the broker's queue.
		Eventually(t, Patience, func() error {
			return Unless(w.Metric("fleetfilter_mqtt_messages_total") > 0, "nothing is taken in")
		})
		w.Restart()
		for i := range 20 {
			device.Await(fmt.Sprint("out/plant/", i), fmt.Sprintf(`"value":%d,`, (round+1)*perRound-20+i))
		}
	}
	times := map[string]int{}
	for _, m := range checker.Verify(p).Input {
		if !p.IsTick(&m) {
			times[string(m.Data)]++
			equal(t, "times that "+string(m.Data)+" is stored", times[string(m.Data)], 1)
		}
	}
	equal(t, "messages", len(times), 3*perRound+1)
}

func TestAnUpgradedPipelineGetsShardsOnceItsTablesHaveThem(t *testing.T) {
	t.Parallel()
	database := StartClickHouse(t, WithUser(t, "worker", documentedGrants(t)...))
	server := StartNATS(t)
	p := Attach(t, server.URL(), database.DSN, walkRules(t))
	RunProgram(t, ProcessorAt(t, "c4be3ff"), p.Env, "", "setup").OK(t)
	limited := "CLICKHOUSE_DSN=" + database.DSNOf("worker", "fleetfilter")
	p.Worker(limited).AwaitReady()
	withoutTables := append(slices.Clone(p.Env), "SHARDS=2", "CLICKHOUSE_DSN=off")
	contains(t, Run(t, withoutTables, "", "setup").Stderr, "once the upgrade has ended")
	next := Walks(10, 1)
	p.Feed(next, 100)
	p.AwaitRows(100)
	Eventually(t, 2*Patience, func() error {
		return Unless(p.AwaitShape().Version == broker.ShapeVersion, "the upgrade has not ended")
	})
	Run(t, withoutTables, "", "setup").OK(t)
	server.Map(MappingFor(2))
	p.Feed(next, 100)
	awaitStatus(p, "storing in ClickHouse (shard 1 of 2): the tables lack the columns shard and generation")
	p.Run("setup")
	p.AwaitRows(200)
	Must(t, checker.Verify(p).Views(p))
}

package integration

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// fusedRules has a group whose members lie in different shards.
const fusedRules = WalkRules + "groups:\n  - {name: fused, model: fuse, of: [sim.00, sim.01, sim.02, sim.03]}\n"

func streamNames(p *Pipeline) (names []string) {
	for name := range p.JS.StreamNames(p.T.Context()).Name() {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func statusOf(p *Pipeline) (status state.Status) {
	p.T.Helper()
	Must(p.T, json.Unmarshal([]byte(Run(p.T, p.Env, "", "status", "--json").Stdout), &status))
	return status
}

func TestThreeShardsSpreadOverAClusterAndItsWorkers(t *testing.T) {
	t.Parallel()
	nodes := StartCluster(t, NATSConfig{Mappings: MappingFor(3)})
	p := Attach(t, URLs(nodes), StartClickHouse(t).DSN, "SHARDS=3", "INGEST_TOKEN=secret",
		"RULES_FILE="+File(t, "rules.yaml", fusedRules))
	contains(t, p.Run("setup"), MappingFor(3), `"sensors.in.*.*.sensors.raw.>"`)
	equal(t, "streams", strings.Join(streamNames(p), " "), "KV_SENSORS_LEASES KV_SENSORS_STATE "+
		"KV_SENSORS_STATE_0OF3 KV_SENSORS_STATE_1OF3 KV_SENSORS_STATE_2OF3 KV_SENSORS_STATE_GROUPS_OF3 "+
		"SENSORS_OUT_0OF3 SENSORS_OUT_1OF3 SENSORS_OUT_2OF3 SENSORS_OUT_GROUPS_OF3 "+
		"SENSORS_RAW_0OF3 SENSORS_RAW_1OF3 SENSORS_RAW_2OF3 SENSORS_RAW_GROUPS_OF3")
	Equal(t, "the subjects of an input", p.InfoOf("SENSORS_RAW_1OF3").Config.Subjects,
		[]string{"sensors.in.3.1.>", "sensors.in.3.4.>", "sensors.in.3.7.>"})
	Equal(t, "the subjects of an output", p.InfoOf("SENSORS_OUT_1OF3").Config.Subjects, []string{"sensors.out.3.1.>"})

	subscriber, err := p.Conn.SubscribeSync("sensors.filtered.sim.01")
	Must(t, err)
	next := Walks(40, 1)
	p.Feed(next, 2000) // The groups must also get what came before the first worker.
	workers := []*Worker{p.Worker(), p.Worker(), p.Worker()}
	Eventually(t, Patience, func() error {
		status := statusOf(p)
		owners, inputs, outputs := map[string]bool{}, map[string]bool{}, map[string]bool{}
		for _, shard := range status.Shards[:min(3, len(status.Shards))] {
			owners[shard.Owner] = shard.Sink.Owner == shard.Owner
			inputs[shard.InputServer] = true
			outputs[shard.OutputServer] = true
		}
		hasOwnSinks := !slices.Contains(slices.Collect(maps.Values(owners)), false)
		isSpread := len(owners) == 3 && len(inputs) == 3 && len(outputs) == 3 && hasOwnSinks
		return Unless(status.Healthy && isSpread && len(status.Warnings) == 0, "%+v", status)
	})
	p.Feed(next, 2000)
	request, _ := http.NewRequest(http.MethodPost, workers[1].URL+"/ingest/by/http", strings.NewReader(`{"a":7,"on":true}`))
	request.Header.Set("Authorization", "Bearer secret")
	response, err := http.DefaultClient.Do(request)
	Must(t, err)
	Must(t, response.Body.Close())
	equal(t, "the answer to a write", response.StatusCode, http.StatusNoContent)

	evidence := checker.Verify(p)
	Must(t, evidence.Views(p))
	equal(t, "results by shard, and of the group", p.Run("sql",
		"SELECT uniqExact(shard), countIf(sensor != 'fused'), countIf(sensor = 'fused' AND shard = 3) FROM readings"),
		"4\t4001\t400\n")
	first, err := subscriber.NextMsg(Patience)
	Must(t, err)
	Must(t, Unless(regexp.MustCompile(`"status":"ok","shard":\d,"seq":`).Match(first.Data), "a result is %s", first.Data))
	waiting, _, _ := subscriber.Pending()
	equal(t, "further results for a plain subscriber", waiting, 99)

	_, fleet := workers[2].Get("/api/fleet")
	contains(t, fleet, `"series":42`)
	_, leftOut := workers[0].Get("/api/left-out?sensor=by.http")
	contains(t, leftOut, `"on"`)
	var series, fastCommits float64
	for _, w := range workers {
		series += w.Metric("fleetfilter_shard_series")
		fastCommits += w.Metric(`fleetfilter_commits_total{kind="fast"}`)
	}
	equal(t, "the series in the shards' gauges", series, 42)
	equal(t, "some commits were fast", fastCommits > 0, true)
	contains(t, p.Run("forget", "sim.*"), "40 series matched")
	contains(t, p.Run("status"), "SHARD", nodes[0].Name, nodes[1].Name, nodes[2].Name)
}

func TestLeadersAreSpreadAgainAfterTheyHaveGathered(t *testing.T) {
	t.Parallel()
	nodes := StartCluster(t, NATSConfig{Mappings: MappingFor(3)})
	p := Attach(t, URLs(nodes), "off", "SHARDS=3", "REPLICAS=3")
	p.Run("setup")
	leaders := func() int {
		names := map[string]bool{}
		for number := range 3 {
			names[p.InfoOf(fmt.Sprintf("SENSORS_OUT_%dOF3", number)).Cluster.Leader] = true
		}
		return len(names)
	}
	equal(t, "leaders at first", leaders(), 3)
	nodes[0].Stop()
	Eventually(t, Patience, func() error { return Unless(leaders() < 3, "the server still leads") })
	nodes[0].Start()
	p.Worker()
	Eventually(t, 2*Patience, func() error { return Unless(leaders() == 3, "the leaders have not spread") })
}

func TestAMissingOrWrongMappingNamesItsServerAndItsLine(t *testing.T) {
	t.Parallel()
	lines := []string{
		MappingFor(2),
		`"plant.*.line.*": "sensors.in.2.{{partition(8)}}.plant.{{wildcard(1)}}.line.{{wildcard(2)}}"`,
		`"boiler": "sensors.in.2.0.boiler"`,
	}
	nodes := StartCluster(t, NATSConfig{Mappings: strings.Join(lines, "\n")})
	p := Attach(t, URLs(nodes), "off", "SHARDS=2", "INPUT_SUBJECTS=plant.*.line.*,boiler")
	printed := p.Run("setup")
	lines[2] = regexp.MustCompile(`"boiler": .*`).FindString(printed)
	contains(t, printed, lines...)
	for _, n := range nodes {
		n.Map(lines...)
	}
	p.Worker().AwaitReady()
	awaitStatus(p, ": healthy")

	for name, wrong := range map[string][]string{
		"none":                       nil,
		"one line is absent":         lines[:2],
		"another number of shards":   {MappingFor(4), lines[1], lines[2]},
		"fewer partitions":           {strings.Replace(lines[0], "(8)", "(4)", 1), lines[1], lines[2]},
		"the wildcards change place": {lines[0], strings.NewReplacer("(1)", "(2)", "(2)", "(1)").Replace(lines[1]), lines[2]},
	} {
		t.Log(name)
		nodes[1].Map(wrong...)
		awaitStatus(p, "UNHEALTHY", "missing or wrong on the NATS server "+nodes[1].Name+",", strings.Join(lines, ", "))
		nodes[1].Map(lines...)
		awaitStatus(p, ": healthy")
	}
	equal(t, "messages that the probes have stored", len(checker.Verify(p).Input), 0)
	for _, subject := range []string{"plant.a.line.1", "boiler"} {
		Must(t, p.PublishInput(t.Context(), &nats.Msg{Subject: subject, Data: []byte("1")}))
	}
	equal(t, "results", len(checker.Verify(p).Output), 2)
}

func TestShardsInBothModesOnTheOldestServer(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Oldest: true, Mappings: MappingFor(2)}), "SHARDS=2",
		"RULES_FILE="+File(t, "rules.yaml", fusedRules))
	subscriber, err := p.Conn.SubscribeSync("sensors.filtered.sim.>")
	Must(t, err)
	w := p.Worker().AwaitReady()
	next := Walks(20, 2)
	p.Feed(next, 500)
	p.Drain()
	Run(t, append(p.Env, "OUTPUT_MODE=batches"), "", "setup").OK(t)
	sent := 500
	Eventually(t, Patience, func() error {
		p.Feed(next, 10)
		sent += 10
		last, err := p.Last(t.Context(), "SENSORS_OUT_1OF2", "sensors.out.2.1.batch.*")
		return Unless(last != nil, "no result is stored in a batch yet (%v)", err)
	})
	checker.Verify(p)
	live, _, _ := subscriber.Pending()
	equal(t, "results for a plain subscriber", live, sent)
	equal(t, "fast commits", w.Metric(`fleetfilter_commits_total{kind="fast"}`), 0)
	awaitStatus(p, ": healthy")
}

func TestASensorFallsSilentInEveryShard(t *testing.T) {
	t.Parallel()
	h := startHook(t, func(http.ResponseWriter, string) bool { return false })
	p := NewOn(t, StartNATSWith(t, NATSConfig{Mappings: MappingFor(3)}), "SHARDS=3", "WEBHOOK_URL="+h.url)
	p.Worker().AwaitReady()
	// This one cannot store rows, so the other must do that for its shard too.
	p.Worker("CLICKHOUSE_DSN=off").AwaitReady()
	isOn := sender(t, p, "a", "b", "c", "d", "e", "f")
	p.AwaitRows(6 * 14)
	isOn.Store(false)
	awaitActive(p, Patience, "silent\ta\nsilent\tb\nsilent\tc\nsilent\td\nsilent\te\nsilent\tf\n")
	equal(t, "shards with events", p.Run("sql", "SELECT uniqExact(shard) FROM events"), "3\n")
	Eventually(t, Patience, func() error { return Unless(len(h.taken()) == 6, "the webhook has %q", h.taken()) })
}

func TestNewMembersOfAGroupAreCopiedFromThenOn(t *testing.T) {
	t.Parallel()
	var many []string
	for i := range 40 {
		many = append(many, fmt.Sprintf("sim.%02d", i))
	}
	wider := WalkRules + "groups:\n  - {name: fused, model: fuse, of: [" + strings.Join(many, ", ") + "]}\n"
	p := NewOn(t, StartNATSWith(t, NATSConfig{Mappings: MappingFor(2)}), "SHARDS=2", "CLICKHOUSE_DSN=off",
		"RULES_FILE="+File(t, "rules.yaml", fusedRules))
	w := p.Worker().AwaitReady()
	next := Walks(50, 3)
	copies := func(rules string) int {
		w.Stop()
		w = p.Worker("RULES_FILE=" + File(t, "next.yaml", rules)).AwaitReady()
		before := len(p.InputsOf("SENSORS_RAW_GROUPS_OF2"))
		p.Feed(next, 500)
		p.Drain()
		return len(p.InputsOf("SENSORS_RAW_GROUPS_OF2")) - before
	}
	equal(t, "copies of 4 members", copies(fusedRules), 40)
	equal(t, "copies of 40 members", copies(wider), 400)
	equal(t, "copies with no group", copies(WalkRules), 0)
	equal(t, "copies of the first 4 again", copies(fusedRules), 40)
	equal(t, "copies in all", len(p.InputsOf("SENSORS_RAW_GROUPS_OF2")), 480)
	evidence := checker.Gather(p)
	evidence.Rules = []string{fusedRules, wider, WalkRules}
	Must(t, evidence.Check())
}

func TestARestoredPipelineGivesItsGroupsNoReadingTwice(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Mappings: MappingFor(2)}), "SHARDS=2",
		"RULES_FILE="+File(t, "rules.yaml", fusedRules))
	w := p.Worker().AwaitReady()
	next := Walks(20, 1)
	p.Feed(next, 400)
	p.Drain()
	w.Stop()
	p.Restore(p.BackUp(p.Streams()...))
	w.Start()
	p.Feed(next, 400)
	checker.Verify(p)
	equal(t, "results of the group", p.Run("sql", "SELECT count() FROM readings WHERE sensor = 'fused'"), "160\n")
	awaitStatus(p, ": healthy")
}

func TestASickShardIsNamedAndTheOthersGoOn(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Mappings: MappingFor(2)}), "SHARDS=2", walkRules(t))
	p.Worker().AwaitReady()
	next := Walks(20, 1)
	p.Feed(next, 200)
	p.Drain()
	config := p.InfoOf("SENSORS_OUT_1OF2").Config
	config.MaxMsgSize = 10
	_, err := p.JS.UpdateStream(t.Context(), config)
	Must(t, err)
	p.Feed(next, 200)
	awaitStatus(p, "UNHEALTHY", "committing results (shard 1 of 2)")
	p.AwaitRows(300)
	contains(t, Run(t, p.Env, "", "status").Stdout, "committing results (shard 1 of 2)")
	config.MaxMsgSize = -1
	_, err = p.JS.UpdateStream(t.Context(), config)
	Must(t, err)
	checker.Verify(p)
	awaitStatus(p, ": healthy")

	Must(t, p.JS.DeleteStream(t.Context(), "SENSORS_OUT_0OF2"))
	awaitStatus(p, "fault output-remade, sink of shard 0 of 2")
}

func TestShardsAreRefusedWhereTheyCannotWork(t *testing.T) {
	t.Parallel()
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "PLANT", Subjects: []string{"plant.>"}})
		return err
	})
	refuses := func(cause string, settings ...string) {
		t.Helper()
		out := Run(t, append(p.Env, settings...), "", "setup")
		equal(t, "refused", out.Err != nil, true)
		contains(t, out.Stderr, cause)
	}
	for range 2 { // The second time, the pipeline is there.
		refuses("SHARDS=\"0\" is not allowed", "SHARDS=0")
		refuses("a shard needs a partition", "SHARDS=9")
		refuses(`overlaps "sensors.in.>"`, "SHARDS=2", "INPUT_SUBJECTS=sensors.in.hall")
		refuses("only a mapping can spread", "SHARDS=2", "SOURCE_STREAM=PLANT")
		Run(t, append(p.Env, "SOURCE_STREAM=off", "INPUT_SUBJECTS=off"), "", "setup").OK(t)
		equal(t, "streams", len(streamNames(p)), 5)
	}
}

// The first release with shards must leave a pipeline that has one as the release before made it.
func TestOneShardHasTheReleasedStreams(t *testing.T) {
	t.Parallel()
	describe := func(program string) (all []string) {
		p := Attach(t, StartNATS(t).URL(), "off", "SHARDS=1", "INPUT_SUBJECTS=plant.>")
		RunProgram(t, program, p.Env, "", "setup").OK(t)
		for _, name := range streamNames(p) {
			config := p.InfoOf(name).Config
			config.Metadata = nil
			config.AllowBatchPublish = false
			text, _ := json.Marshal(config)
			all = append(all, string(text))
		}
		w := StartWorker(t, program, append(p.Env, walkRules(t))).AwaitReady()
		defer w.Stop()
		subscriber, err := p.Conn.SubscribeSync("sensors.filtered.>")
		Must(t, err)
		p.Send("a", `{"ts":1780315140,"value":1}`)
		result, err := subscriber.NextMsg(time.Minute)
		Must(t, err)
		record, _, _ := strings.Cut(string(result.Data), `"received"`)
		return append(all, result.Subject, record)
	}
	Equal(t, "the streams and a result", describe(Processor(t)), describe(ProcessorAt(t, "c4be3ff")))
}

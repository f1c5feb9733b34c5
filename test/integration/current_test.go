package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"fleetfilter/client"
	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	"fleetfilter/test/tahu"
	. "fleetfilter/test/testbed"
)

type currentPage struct {
	Results     []json.RawMessage
	Next, Error string
	Unknown     int
	code        string
}

func askCurrent(p *Pipeline, request string) (page currentPage) {
	p.T.Helper()
	reply, err := p.Conn.Request("sensors.query.current", []byte(request), 5*time.Second)
	if err != nil {
		return currentPage{Error: err.Error()}
	}
	Must(p.T, json.Unmarshal(reply.Data, &page))
	page.code = reply.Header.Get(micro.ErrorCodeHeader)
	return page
}

// currentValues goes through all pages as a program in any language would.
func currentValues(p *Pipeline, pattern string) (map[record.Name]string, error) {
	values := map[record.Name]string{}
	for after := ""; ; {
		request, _ := json.Marshal(map[string]string{"match": pattern, "after": after})
		page := askCurrent(p, string(request))
		if page.Error != "" {
			return nil, fmt.Errorf("%s: %s", page.code, page.Error)
		}
		for _, text := range page.Results {
			var name record.Name
			Must(p.T, json.Unmarshal(text, &name))
			Must(p.T, Unless(values[name] == "", "%v came twice", name))
			values[name] = string(text)
		}
		after = page.Next
		if after == "" {
			return values, nil
		}
	}
}

func awaitCurrentValues(p *Pipeline, pattern string) (values map[record.Name]string) {
	p.T.Helper()
	Eventually(p.T, Patience, func() (err error) {
		values, err = currentValues(p, pattern)
		return err
	})
	return values
}

func TestCurrentValuesAreTheLastResultsThroughKillsAndShards(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATS(t, "max_payload: 64KB"), noDatabase, "OUTPUT_MODE=batches", "INPUT_SUBJECTS=plant.>",
		"RULES_FILE="+File(t, "rules.yaml", fusedRules+"conversions: [{match: 'a.>', formula: 2 * x, unit: kg}]"))
	first, second := p.Worker().AwaitReady(), p.Worker().AwaitReady()
	p.Feed(Walks(30, 1), 90)
	p.Send("many", "["+strings.Repeat("1,", 2500)+"1]")
	p.Send("wide", `{"x":[`+strings.Repeat("1,", 1500)+"1]}")
	p.Send("a", `{"b":1,"c":{"d":{"value":null}}}`)
	p.Send("a.b", "2")
	p.Send("a", `{"ts":"2020-01-01T00:00:00Z","b":99}`)
	p.Send("odd.*", "3")
	_, err := p.Server.Request(t.Context(), &nats.Msg{Subject: "plant.pump", Data: []byte(`{"rpm":4}`)})
	Must(t, err)
	for seq, topic := range []string{"NBIRTH/n", "DBIRTH/n/d"} {
		birth := tahu.Make(topic, seq, tahu.Metric{Name: "x", Value: 5})
		_, err := p.Server.Request(t.Context(), &nats.Msg{
			Subject: "sensors.raw.g.n", Data: birth.Payload, Header: nats.Header{record.TopicHeader: {birth.Topic}},
		})
		Must(t, err)
	}
	p.Drain()
	want := checker.Gather(p).Latest()
	check := func(when string) {
		Equal(t, "all, "+when, awaitCurrentValues(p, ">"), want)
		for _, pattern := range []string{"a.b", "a.c.d", "sim.07", "plant.pump.rpm", "g.n.d.x", "fused", "*.b", "wide.x.*"} {
			matching := map[record.Name]string{}
			for name, value := range want {
				if record.Match(pattern, name.String()) {
					matching[name] = value
				}
			}
			Must(t, Unless(len(matching) > 0, "nothing matches %s", pattern))
			Equal(t, pattern+", "+when, awaitCurrentValues(p, pattern), matching)
		}
	}
	check("at first")

	first.Kill()
	check("after a kill") // The first answer that is no error must be whole.
	second.Stop()
	second.Start()
	check("from checkpoints alone")

	after := askCurrent(p, `{"match":">","limit":1}`).Next
	Run(t, append(p.Env, "SHARDS=3"), "", "setup").OK(t)
	p.NATS.Map(MappingFor(3), strings.ReplaceAll(MappingFor(3), "sensors.raw.>", "plant.>"))
	equal(t, "shards", p.AwaitShape().Layout.Current.Count(), 3)
	check("in shards")
	equal(t, "the code for an old place", askCurrent(p, `{"match":">","after":"`+after+`"}`).code, "409")
}

func TestACurrentValueIsNeitherUnstoredNorFromAFormerOwner(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Account: "max_file: 1GB"}), noDatabase, "PARTITIONS=1")
	former := p.Worker().AwaitReady()
	p.Send("a", "1")
	p.Drain()
	p.NATS.LeaveRoom(200) // That is enough for the reading, and not for its result.
	p.Send("a", "2")
	Eventually(t, Patience, func() error {
		page := askCurrent(p, `{"match":"a"}`)
		Must(t, Unless(!strings.Contains(fmt.Sprintf("%s", page.Results), `"value":2`), "got %s", page.Results))
		return Unless(page.code == "503", "got %+v", page)
	})
	p.NATS.LeaveRoom(1 << 30)
	p.Drain()

	former.Signal(syscall.SIGSTOP)
	p.Worker()
	p.Send("a", "3")
	p.Drain()
	replies, err := p.Conn.SubscribeSync(nats.NewInbox())
	Must(t, err)
	const asked = 20 // About half of these wait for the frozen worker.
	for range asked {
		Must(t, p.Conn.PublishRequest("sensors.query.current", replies.Subject, []byte(`{"match":"a"}`)))
	}
	Must(t, p.Conn.Flush())
	former.Signal(syscall.SIGCONT)
	for range asked {
		reply, err := replies.NextMsg(Patience)
		Must(t, err)
		Must(t, Unless(!strings.Contains(string(reply.Data), `"value":2`), "got %s", reply.Data))
	}
}

func TestABadRequestGetsAQuickErrorAndTheServiceCanBeFound(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	p.Worker().AwaitReady()
	for request, want := range map[string]string{
		``: "must be JSON such as", `{}`: "it is empty", `{"macth":">"}`: "macth", `{"match":">.a"}`: "must come last",
		`{"match":">","limit":1001}`: "from 1 to 1000", `{"match":">","after":"x"}`: "the value of next",
		`{"match":"` + strings.Repeat("a", 2000) + `"}`: "longer than any name", strings.Repeat("[", 1e6): "longer than",
	} {
		page := askCurrent(p, request)
		contains(t, page.code+" "+page.Error, "400 ", want)
	}
	Equal(t, "no match", askCurrent(p, `{"match":"none.>"}`), currentPage{Results: []json.RawMessage{}})

	reply, err := p.Conn.Request("$SRV.STATS.fleetfilter", nil, Patience)
	Must(t, err)
	var stats micro.Stats
	Must(t, json.Unmarshal(reply.Data, &stats))
	Equal(t, "the endpoint", []any{stats.Endpoints[0].Subject, stats.Endpoints[0].NumErrors}, []any{"sensors.query.current", 8})
	// A worker must not lend its rights to whoever names a reply subject.
	for _, subject := range []string{"$SRV.PING", "sensors.query.current"} {
		Must(t, p.Conn.PublishRequest(subject, "sensors.raw.smuggled", []byte(`{"match":">"}`)))
	}
	_, err = p.Conn.Request("$SRV.PING", nil, Patience)
	Must(t, err)
	awaitCurrentValues(p, ">")
	equal(t, "inputs", len(p.Inputs()), 0)
}

func TestWatchPrintsTheLatestAndThenWhatFollows(t *testing.T) {
	t.Parallel()
	const alerts = "alerts: [{name: high, match: '>', above: 50, judge: value}]"
	p := New(t, noDatabase, "RULES_FILE="+File(t, "rules.yaml", WalkRules+alerts))
	contains(t, Run(t, p.Env, "", "watch", ">").Stderr, "no worker")
	p.Worker().AwaitReady()
	p.Send("a", `{"t":12346600,"x\u001b[2J":2e-6}`)
	p.Send("b", `{"t":1}`)
	p.Drain()
	published := checker.Gather(p).Latest()[record.Name{Sensor: "b", Field: "t"}]
	equal(t, "JSON", p.Run("watch", "--once", "--json", "b.t"), published+"\n")
	contains(t, Run(t, p.Env, "", "watch", "--once", "a").Stderr, `use "a.>"`)
	contains(t, p.Run("watch", "--once", "a.>"), "TIME (UTC)", " 12346600 ", `"a.x\x1b[2J"`, " 2e-06 ")
	watching := Start(t, p.Env, Processor(t), "watch", "b.*")
	watching.AwaitLog("b.t")
	p.Send("b", `{"t":77}`)
	watching.AwaitLog("high firing")
	watching.Stop()
	equal(t, "rows of results", strings.Count(watching.Log(), " ok\n"), 2)
}

func TestPrometheusGetsEstimatesWithLabelsUpToALimit(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "RULES_FILE="+File(t, "rules.yaml", WalkRules+"conversions: [{match: '*.t', unit: °C}]"))
	w := p.Worker().AwaitReady()
	p.Run("labels", File(t, "labels.csv", "sensor,site,unit,1. floor\na,\"x \"\"y\"\"\",u7,yes\n"))
	p.Send("a", `{"t":{"value":21.5,"variance":4}}`)
	p.Send("b", `{"t":{"value":null}}`)
	// Its subject escapes this name, so the series gets a second filter in another partition.
	p.Send("50%", `{"t":1}`)
	Must(t, clientOf(p).Publish(t.Context(), "50%", client.Reading{Field: "t", Value: 2}))
	p.Send("wide", `{"x":[`+strings.Repeat("1,", 10_000)+"1]}")
	p.Drain()
	_, body := w.Get("/metrics/series?match=*.t")
	const labels = `{field="t",label_1__floor="yes",label_unit="u7",sensor="a",site="x \"y\"",unit="°C"} `
	contains(t, body, "fleetfilter_series_estimate"+labels+"21.5\n", "fleetfilter_series_error"+labels+"2\n",
		`fleetfilter_series_time_seconds{field="t",sensor="b"`)
	contains(t, body, `fleetfilter_series_value{field="t",sensor="50%",unit="°C"} 2`)
	latest, err := clientOf(p).Current(t.Context(), "50%.t")
	Must(t, errors.Join(err, Unless(len(latest) == 1 && latest[0].Value == 2, "got %v", latest)))
	RunProgram(t, "promtool", nil, body, "check", "metrics").OK(t)
	for query, want := range map[string]string{"?match=%3E": "more than 10000", "": "match is needed", "?match=%3E.a": "last"} {
		code, body := w.Get("/metrics/series" + query)
		contains(t, fmt.Sprint(code, " ", body), "400 ", want)
	}
}

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"fleetfilter/test/tahu"
	. "fleetfilter/test/testbed"
)

// render fills in a template as Home Assistant does, with Jinja.
func render(t *testing.T, template, payload string) string {
	const script = "import sys, json, jinja2\n" +
		"print(jinja2.Template(sys.argv[1], undefined=jinja2.StrictUndefined).render(value_json=json.load(sys.stdin)))"
	return strings.TrimSpace(RunProgram(t, "/usr/bin/python3", nil, payload, "-c", script, template).OK(t))
}

// recipe returns the settings of a section of docs/mqtt.md, with any rules that it has, for another broker.
func recipe(t *testing.T, heading string, broker *Mosquitto) (settings []string) {
	page, err := os.ReadFile(Root() + "/docs/mqtt.md")
	Must(t, err)
	_, section, _ := strings.Cut(string(page), "### "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for line := range strings.Lines(section) {
		if setting, isSetting := strings.CutPrefix(line, "export "); isSetting {
			settings = append(settings, strings.ReplaceAll(strings.TrimSpace(setting), "'", ""))
		}
	}
	settings = append(settings, "MQTT_URL="+broker.URL())
	if _, rules, hasRules := strings.Cut(section, "```yaml\n"); hasRules {
		rules, _, _ = strings.Cut(rules, "```")
		settings = append(settings, "RULES_FILE="+File(t, "rules.yaml", rules))
	}
	return settings
}

func TestTheZigbeeRecipe(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p := New(t, append(recipe(t, "Zigbee2MQTT with Home Assistant", broker), "CLICKHOUSE_DSN=off")...)
	w := p.Worker().AwaitReady()
	home := ConnectMQTT(t, broker.URL()).Watch("#")
	for range 5 {
		home.Send("zigbee2mqtt/Living Room", `{"battery":97,"humidity":48.5,"linkquality":120,"temperature":21.5}`)
		time.Sleep(200 * time.Millisecond)
	}
	const stateTopic = "fleetfilter/zigbee2mqtt/Living Room/temperature"
	state := home.Await(stateTopic, "")
	var config struct {
		ID                 string `json:"unique_id"`
		StateTopic         string `json:"state_topic"`
		Template           string `json:"value_template"`
		AttributesTopic    string `json:"json_attributes_topic"`
		AttributesTemplate string `json:"json_attributes_template"`
		Availability       []struct{ Topic string }
		Device             struct{ Identifiers []string }
	}
	legal := regexp.MustCompile(`^homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config$`)
	Eventually(t, Patience, func() error {
		announced := 0
		latest, _ := home.Latest()
		for topic, payload := range latest {
			if legal.MatchString(topic) {
				announced++
			}
			if legal.MatchString(topic) && strings.Contains(payload, stateTopic) {
				Must(t, json.Unmarshal([]byte(payload), &config))
			}
		}
		return Unless(announced == 2, "%d series are announced", announced)
	})
	equal(t, "it has ids", config.ID != "" && len(config.Device.Identifiers) == 1, true)
	equal(t, "the topics", config.StateTopic+config.AttributesTopic, stateTopic+stateTopic)
	equal(t, "the state", render(t, config.Template, state), "21.5")
	equal(t, "the attributes", render(t, config.AttributesTemplate, `{"variance":0.25,"value":1,"status":"ok"}`),
		`{"error": 0.5, "status": "ok", "value": 1}`)
	const unknown = `{"variance":null,"value":null,"status":"missing"}`
	contains(t, render(t, config.AttributesTemplate, unknown), `"error": null`)

	pipeline, series := config.Availability[0].Topic, config.Availability[1].Topic
	home.Await(pipeline, "online")
	home.Await(series, "online")
	home.Await(series, "offline")
	home.Send("zigbee2mqtt/Living Room", `{"temperature":21.6}`)
	home.Await(series, "online")
	home.Send("zigbee2mqtt/Living Room", `{"temperature":"unavailable"}`)
	home.Await(series, "offline")
	w.Kill()
	home.Await(pipeline, "offline")
}

func TestTheChirpStackRecipe(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p := New(t, append(recipe(t, "ChirpStack", broker), "CLICKHOUSE_DSN=off")...)
	p.Worker().AwaitReady()
	server := ConnectMQTT(t, broker.URL()).Watch("fleetfilter/#")
	const topic = "application/17c82e96/device/0101010101010101/event/up"
	server.Send(topic, `{"deduplicationId":"3ac7e3c4","time":"2026-06-01T12:00:00.5+00:00","devAddr":"00189440",
		"deviceInfo":{"deviceName":"Field 3","devEui":"0101010101010101"},"dr":1,"fCnt":12,"fPort":1,"data":"qg==",
		"object":{"moisture":31.5},"rxInfo":[{"gatewayId":"0016c001f153a14c","rssi":-36,"snr":10.5}]}`)
	contains(t, server.Await("fleetfilter/"+topic+"/moisture", `"estimate":31.5`), `"ts":"2026-06-01T12:00:00.5Z"`)
	all, rejections := results(p)
	equal(t, "records", len(all)+len(rejections), 1)
}

func TestTheSparkplugRecipe(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t, "queue_qos0_messages true")
	p := New(t, recipe(t, "A Sparkplug plant", broker)...)
	w := p.Worker().AwaitReady()
	node := ConnectMQTT(t, broker.URL())
	send := func(names ...string) {
		for _, name := range names {
			m := tahu.Named(name)
			node.Publish(m.Topic, 0, false, m.Payload)
		}
		node.Send("spBv1.0/STATE/scada", `{"online":true,"timestamp":1780315100000}`)
	}
	send("ndata", "nbirth", "dbirth")
	p.AwaitRows(7)
	w.Stop()
	// The births must now come from the checkpoint, and the data from the broker's queue.
	input, err := p.JS.Stream(t.Context(), p.Input)
	Must(t, err)
	Must(t, input.Purge(t.Context()))
	send("ddata", "ndeath")
	w.Start()
	p.AwaitRows(16)
	const query = "SELECT sensor, value, status FROM readings WHERE field = 'Oil/Temp' ORDER BY seq"
	equal(t, "the series", p.Run("sql", query),
		"Plant%201.edge.press\t-5\tok\nPlant%201.edge.press\t-6\tok\nPlant%201.edge.press\t\\N\tmissing\n")
	contains(t, p.Run("sql", "SELECT reason, payload FROM rejected"), "no birth has come", "alias 1 of Plant%201.edge")
	equal(t, "rows", p.Rows(), 16)
}

func TestAReplayKeepsItsSchema(t *testing.T) {
	t.Parallel()
	schema := File(t, "probe.proto", `syntax = "proto3"; message Probe { sint32 temp = 1; }`)
	p := New(t, "CHECKPOINT_INTERVAL=1h", "INGEST_TOKEN=t",
		"RULES_FILE="+File(t, "rules.yaml", fmt.Sprintf("inputs: [{match: probe, schema: %q}]", schema)))
	w := p.Worker().AwaitReady()
	p.Send("probe", "\x08\x05")
	p.AwaitRows(1)
	w.Kill()
	Must(t, os.WriteFile(schema, []byte(`syntax = "proto3"; message Probe { int32 temp = 1; }`), 0o600))
	w.Start()
	w.AwaitReady()
	p.Send("probe", "\x08\x05")
	response, err := http.Post(strings.Replace(w.URL, "//", "//:t@", 1)+"/ingest/other", "application/cbor",
		strings.NewReader("\xa1\x61a\x0a"))
	Must(t, err)
	Must(t, response.Body.Close())
	p.AwaitRows(3)
	equal(t, "the results", p.Run("sql", "SELECT value, predicted FROM readings ORDER BY seq"),
		"-3\t\\N\n5\t-3\n10\t\\N\n")
}

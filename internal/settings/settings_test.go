package settings

import (
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/embedded"
	. "fleetfilter/test/testbed"
)

// load reads an environment that has only some settings, each written as NAME=value.
func load(t *testing.T, assignments ...string) (*Settings, error) {
	for f := range reflect.TypeFor[Settings]().Fields() {
		t.Setenv(f.Tag.Get("env"), "") // This has the old value put back after the test.
		Must(t, os.Unsetenv(f.Tag.Get("env")))
	}
	for _, assignment := range assignments {
		name, value, _ := strings.Cut(assignment, "=")
		t.Setenv(name, value)
	}
	return Load()
}

func mustLoad(t *testing.T, assignments ...string) *Settings {
	t.Helper()
	s, err := load(t, assignments...)
	Must(t, err)
	return s
}

func TestByDefaultOnlyLoopbackIsServed(t *testing.T) {
	s := mustLoad(t)
	Equal(t, "addresses", []string{s.NATSHost, s.HTTPAddr}, []string{"127.0.0.1", "127.0.0.1:8080"})
	Equal(t, "the port for MQTT", s.MQTTPort, 0)
}

func TestUnitsAndListsAreRead(t *testing.T) {
	s := mustLoad(t, "TABLE_TTL=90d", "STREAM_MAX_BYTES=20GB", "MQTT_TOPICS=a/#, b/+ ")
	Equal(t, "TABLE_TTL", time.Duration(*s.TableTTL), 2160*time.Hour)
	Equal(t, "STREAM_MAX_BYTES", *s.MaxBytes, 20_000_000_000)
	Equal(t, "MQTT_TOPICS", s.MQTTTopics, []string{"a/#", "b/+"})
}

func TestEachSettingKeepsToWhatItsHelpSays(t *testing.T) {
	for name, c := range map[string]struct{ allowed, refused []string }{
		"NATS_PORT":             {[]string{"1", "65535"}, []string{"0", "65536", "http"}},
		"NATS_DOMAIN":           {[]string{"hub"}, []string{"a.b", "*"}},
		"NATS_USER":             {nil, []string{"one with no password"}},
		"NATS_CERT_FILE":        {nil, []string{"one with no key"}},
		"MQTT_CERT_FILE":        {nil, []string{"one with no key"}},
		"TABLE_TTL":             {[]string{"0", "1h", "18250d"}, []string{"59m", "18251d", "soon"}},
		"HTTP_ADDR":             {[]string{"off", ":80", "[::1]:80"}, []string{"8080"}},
		"HTTP_PUBLIC":           {[]string{"true", "false"}, []string{"maybe"}},
		"WEBHOOK_URL":           {[]string{"https://a.invalid/b"}, []string{"a.invalid", "ftp://a.invalid", "http://"}},
		"ALERTMANAGER_URL":      {[]string{"http://a.invalid, http://b.invalid"}, []string{"http://a.invalid,b"}},
		"WEBHOOK_ORDER":         {[]string{"stream", "alerts-first"}, []string{"alerts"}},
		"MQTT_VERSION":          {[]string{"5", "3.1.1"}, []string{"3"}},
		"MQTT_RESULTS":          {[]string{"a/b"}, []string{"a/#", "a/"}},
		"MQTT_DISCOVERY":        {[]string{"a.>"}, []string{">.a"}},
		"RULES_RELOAD_INTERVAL": {[]string{"0", "1s"}, []string{"999ms"}},
		"PIPELINE":              {[]string{"a-b_1", strings.Repeat("a", 32)}, []string{"A", strings.Repeat("a", 33)}},
		"PARTITIONS":            {[]string{"1", "256"}, []string{"0", "257"}},
		"REPLICAS":              {[]string{"1", "5"}, []string{"0", "6"}},
		"RETENTION":             {[]string{"1s"}, []string{"0", "999ms"}},
		"STREAM_MAX_BYTES":      {[]string{"0", "1MB"}, []string{"999kB", "much"}},
		"OUTPUT_MODE":           {[]string{"readings", "batches"}, []string{"batch"}},
		"INPUT_SUBJECTS":        {[]string{"a.*, b.>", "off"}, []string{"a..b", "a b", "a,,b", "a.>.b"}},
		"SOURCE_STREAM":         {[]string{"IOT", "off"}, []string{"a.b"}},
		"MAX_SERIES":            {[]string{"0"}, []string{"-1", "1.5"}},
		"CHECKPOINT_INTERVAL":   {[]string{"100ms"}, []string{"99ms"}},
		"LOG_LEVEL":             {[]string{"debug"}, []string{"loud"}},
		"LOG_FORMAT":            {[]string{"json"}, []string{"xml"}},
	} {
		for _, value := range c.allowed {
			mustLoad(t, name+"="+value)
		}
		for _, value := range c.refused {
			if _, err := load(t, name+"="+value); err == nil || !strings.HasPrefix(err.Error(), name) {
				t.Errorf("%s=%s gives %v", name, value, err)
			}
		}
	}
}

func TestAnErrorQuotesAValueUnlessThatMayBeSecret(t *testing.T) {
	_, err := load(t, "REPLICAS=9")
	MustFail(t, err, `REPLICAS="9" is not allowed; it takes 1 to 5`)
	for _, assignments := range [][]string{
		{"WEBHOOK_URL=hooks/hush"}, {"ALERTMANAGER_URL=me:hush@host"},
		{"NATS_TOKEN=hush", "NATS_USER=me", "NATS_PASSWORD=hush"},
	} {
		_, err := load(t, assignments...)
		MustFail(t, err, "is not allowed as set")
		Must(t, Unless(!strings.Contains(err.Error(), "hush"), "got %v", err))
	}
}

func TestOnlyWhatIsSetChangesAPipeline(t *testing.T) {
	before := broker.Shape{
		Partitions: 8, Mode: "readings", Replicas: 3, SourceStream: "A", InputSubjects: []string{"a"},
	}
	adjusted := func(isSetup, exists bool, assignments ...string) broker.Shape {
		shape := before
		mustLoad(t, assignments...).Adjust(isSetup)(&shape, exists)
		return shape
	}
	Equal(t, "with no settings", adjusted(true, true), before)

	fixed := []string{"PARTITIONS=2", "OUTPUT_MODE=batches"}
	Equal(t, "by a worker", adjusted(false, true, fixed...), before)
	want := before
	want.Mode = "batches"
	Equal(t, "by setup", adjusted(true, true, fixed...), want)
	want.Partitions = 2
	Equal(t, "when it is made", adjusted(false, false, fixed...), want)

	want = broker.Shape{Partitions: 8, Mode: "readings", Replicas: 1, Retention: time.Hour, MaxBytes: 2_000_000}
	Equal(t, "limits, and no source", want,
		adjusted(false, true, "REPLICAS=1", "RETENTION=1h", "STREAM_MAX_BYTES=2MB", "SOURCE_STREAM=off"))
	Equal(t, "the subjects of a new source", adjusted(false, true, "SOURCE_STREAM=B").InputSubjects, nil)
	Equal(t, "subjects that are off", len(adjusted(false, true, "INPUT_SUBJECTS=off").InputSubjects), 0)
}

func TestMQTTSettingsThatDoNotFitTogetherAreNamed(t *testing.T) {
	const url = "MQTT_URL=mqtt://broker.invalid"
	for want, assignments := range map[string][]string{
		"need a broker in MQTT_URL":    {"MQTT_TOPICS=a"},
		"MQTT_URL needs MQTT_TOPICS":   {url},
		"MQTT_SPARKPLUG_REBIRTH needs": {url, "MQTT_RESULTS=out", "MQTT_SPARKPLUG_REBIRTH=true"},
		"MQTT_TOPICS: in":              {url, "MQTT_TOPICS=a#"},
		"lies under MQTT_RESULTS":      {url, "MQTT_TOPICS=fleetfilter/#", "MQTT_DISCOVERY=>"},
		"MQTT_URL: it must be like":    {"MQTT_URL=broker.invalid", "MQTT_TOPICS=a"},
		"with mqtts:// or wss://":      {url, "MQTT_TOPICS=a", "MQTT_CA_FILE=ca.pem"},
	} {
		_, err := mustLoad(t, assignments...).MQTTBroker()
		MustFail(t, err, want)
	}
}

func TestAnMQTTPasswordTakesThePlaceOfThatInTheURL(t *testing.T) {
	b, err := mustLoad(t, "MQTT_URL=mqtt://me:old@broker.invalid", "MQTT_PASSWORD=new", "MQTT_TOPICS=a").MQTTBroker()
	Must(t, err)
	Equal(t, "the login", []string{b.User, b.Password}, []string{"me", "new"})
}

func TestABuiltInServerAndItsLoginFillOnlyWhatIsUnset(t *testing.T) {
	builtIn := embedded.Servers{NATS: "built-in NATS", Token: "its token", ClickHouse: "built-in ClickHouse"}
	s := &Settings{NATSURL: "own NATS"}
	s.Use(builtIn)
	Equal(t, "with NATS_URL", *s, Settings{NATSURL: "own NATS", DSN: "built-in ClickHouse"})
	s = &Settings{DSN: "off", NATSUser: "me", NATSPassword: "mine"}
	s.Use(builtIn)
	Equal(t, "with CLICKHOUSE_DSN", *s, Settings{NATSURL: "built-in NATS", NATSToken: "its token", DSN: "off"})
}

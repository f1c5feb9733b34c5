// Package settings reads the environment, checks it, and says what it means for each part of the program.
package settings

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"text/tabwriter"

	"github.com/caarlos0/env/v11"
)

// Settings is the environment. A field's tag "is" says what it allows, in help and in errors.
// Properties of the pipeline are pointers: one that is unset stays as the pipeline has it.
type Settings struct {
	NATSURL      string `env:"NATS_URL" is:"NATS servers, separated by commas; unset: the built-in one"`
	NATSDomain   string `env:"NATS_DOMAIN" is:"the JetStream domain, if it is not that of the server connected to; one token"`
	NATSHost     string `env:"NATS_HOST" envDefault:"127.0.0.1" is:"the address that the built-in NATS listens on"`
	NATSPort     int    `env:"NATS_PORT" envDefault:"4222" is:"the built-in NATS's port, 1 to 65535"`
	MQTTPort     int    `env:"MQTT_PORT" is:"the built-in NATS's port for MQTT, 1 to 65535; unset: off"`
	NATSCreds    string `env:"NATS_CREDS" is:"a NATS credentials file"`
	NATSToken    string `env:"NATS_TOKEN" is:"a NATS token, not together with NATS_USER"`
	NATSUser     string `env:"NATS_USER" is:"a NATS user, together with NATS_PASSWORD"`
	NATSPassword string `env:"NATS_PASSWORD" is:"that user's password"`
	NATSCA       string `env:"NATS_CA_FILE" is:"a PEM file with the CA of the NATS servers"`
	NATSCert     string `env:"NATS_CERT_FILE" is:"a client certificate, together with NATS_KEY_FILE"`
	NATSKey      string `env:"NATS_KEY_FILE" is:"that certificate's key"`

	DSN                string    `env:"CLICKHOUSE_DSN" is:"a clickhouse-go DSN, or off; unset: the built-in server"`
	ClickHousePort     int       `env:"CLICKHOUSE_PORT" envDefault:"9000" is:"the built-in ClickHouse's port, 1 to 65535"`
	ClickHouseHTTPPort int       `env:"CLICKHOUSE_HTTP_PORT" envDefault:"8123" is:"its HTTP port, 1 to 65535"`
	ClickHouseCA       string    `env:"CLICKHOUSE_CA_FILE" is:"a PEM file with the CA of the ClickHouse servers"`
	Replicated         bool      `env:"CLICKHOUSE_REPLICATED" is:"true or false: whether new tables are replicated"`
	Cluster            string    `env:"CLICKHOUSE_CLUSTER" is:"a cluster to make replicated tables on"`
	KeeperPath         string    `env:"CLICKHOUSE_KEEPER_PATH" is:"the folder of new replicated tables in Keeper, such as /tables/{shard}/{database}"`
	TableTTL           *Duration `env:"TABLE_TTL" is:"how long rows are kept, such as 90d, from 1h to 18250d; 0 is for ever"`
	Engine             string    `env:"CHDB_LIB_PATH" is:"the built-in ClickHouse's engine; unset: fetched once"`
	DataDir            string    `env:"DATA_DIR" envDefault:"data" is:"the folder of the built-in servers"`

	HTTPAddr    string   `env:"HTTP_ADDR" envDefault:"127.0.0.1:8080" is:"host:port of the dashboard, health and metrics, or off"`
	HTTPToken   string   `env:"HTTP_TOKEN" is:"a token that the dashboard asks for"`
	HTTPHosts   []string `env:"HTTP_HOSTS" is:"host names, separated by commas, under which the dashboard needs no token"`
	HTTPPublic  bool     `env:"HTTP_PUBLIC" is:"true or false: whether the dashboard needs no token, under any host name"`
	IngestToken string   `env:"INGEST_TOKEN" is:"a token that turns on the routes that take readings"`
	Profiling   bool     `env:"HTTP_PPROF" is:"true or false: whether /debug/pprof is served"`

	AlertmanagerURLs []string `env:"ALERTMANAGER_URL" is:"http or https URLs of Alertmanager, separated by commas"`
	WebhookURL       string   `env:"WEBHOOK_URL" is:"an http or https URL to post each event to"`
	WebhookOrder     string   `env:"WEBHOOK_ORDER" envDefault:"stream" is:"stream or alerts-first"`
	WebhookBody      string   `env:"WEBHOOK_BODY" is:"a template of the JSON to post; unset: the event itself"`

	MQTTURL             string   `env:"MQTT_URL" is:"an MQTT broker, as mqtt://, mqtts://, ws:// or wss://, with any user and password"`
	MQTTUser            string   `env:"MQTT_USER" is:"a user of that broker, in place of the URL's"`
	MQTTPassword        string   `env:"MQTT_PASSWORD" is:"that user's password"`
	MQTTCA              string   `env:"MQTT_CA_FILE" is:"a PEM file with the CA of that broker"`
	MQTTCert            string   `env:"MQTT_CERT_FILE" is:"a client certificate, together with MQTT_KEY_FILE"`
	MQTTKey             string   `env:"MQTT_KEY_FILE" is:"that certificate's key"`
	MQTTVersion         string   `env:"MQTT_VERSION" is:"5 or 3.1.1; unset: 5 if the broker has it"`
	MQTTClientID        string   `env:"MQTT_CLIENT_ID" is:"the name of the session; unset: one that the pipeline draws and keeps"`
	MQTTTopics          []string `env:"MQTT_TOPICS" is:"topic filters to take in, separated by commas"`
	MQTTRebirth         bool     `env:"MQTT_SPARKPLUG_REBIRTH" is:"true or false: whether a node is asked for a birth that was missed"`
	MQTTResults         string   `env:"MQTT_RESULTS" is:"a topic with no wildcard, such as fleetfilter, under which results are retained"`
	MQTTDiscovery       []string `env:"MQTT_DISCOVERY" is:"series patterns to announce to Home Assistant, separated by commas"`
	MQTTDiscoveryPrefix string   `env:"MQTT_DISCOVERY_PREFIX" envDefault:"homeassistant" is:"the topic under which Home Assistant listens"`

	RulesFile     string    `env:"RULES_FILE" is:"the rules; unset: every series is auto"`
	RulesReload   Duration  `env:"RULES_RELOAD_INTERVAL" is:"how often to look for changed rules, 1s or more; unset: only at SIGHUP"`
	Pipeline      string    `env:"PIPELINE" envDefault:"sensors" is:"a name of up to 32 lower-case letters, digits, - and _"`
	Partitions    *int      `env:"PARTITIONS" is:"1 to 256, fixed when the pipeline is made; at first 8"`
	Shards        *int      `env:"SHARDS" is:"1 to PARTITIONS, changed by setup; at first 1"`
	Replicas      *int      `env:"REPLICAS" is:"1 to 5; at first 1"`
	Retention     *Duration `env:"RETENTION" is:"how long the streams keep messages, 1s or more; at first 72h"`
	MaxBytes      *ByteSize `env:"STREAM_MAX_BYTES" is:"a limit on each stream, such as 20GB, 1MB or more; 0 is none"`
	Mode          string    `env:"OUTPUT_MODE" is:"readings or batches, changed by setup; at first readings"`
	InputSubjects []string  `env:"INPUT_SUBJECTS" is:"more subjects to take in, separated by commas, or off"`
	SourceStream  string    `env:"SOURCE_STREAM" is:"the name of a stream to take them from, or off"`

	MaxSeries   int        `env:"MAX_SERIES" envDefault:"2000000" is:"a whole number; 0 is no limit"`
	ForgetAfter Duration   `env:"FORGET_AFTER" envDefault:"720h" is:"the silence after which a series is dropped, 1s or more; 0 is never"`
	Checkpoints Duration   `env:"CHECKPOINT_INTERVAL" envDefault:"10s" is:"a duration, 100ms or more"`
	LogLevel    slog.Level `env:"LOG_LEVEL" envDefault:"info" is:"debug, info, warn or error"`
	LogFormat   string     `env:"LOG_FORMAT" envDefault:"text" is:"text or json"`
}

// off is the value that turns a part off, where leaving its setting unset would mean something else.
const off = "off"

// Load reads the environment. Its error names the first setting that is not allowed, and says what that takes.
func Load() (*Settings, error) {
	s, err := env.ParseAs[Settings]()
	if unread, ok := errors.AsType[env.ParseError](err); ok {
		return nil, badSetting(unread.Name)
	}
	if err != nil {
		return nil, err
	}
	for _, list := range [][]string{s.InputSubjects, s.AlertmanagerURLs, s.MQTTTopics, s.MQTTDiscovery} {
		for i := range list {
			list[i] = strings.TrimSpace(list[i])
		}
	}
	if field := s.invalidField(); field != "" {
		return nil, badSetting(field)
	}
	return &s, nil
}

// Help returns a table of the settings, with their defaults and what they take.
func Help() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for f := range reflect.TypeFor[Settings]().Fields() {
		fmt.Fprintf(table, "%s\t%s\t%s\n", f.Tag.Get("env"), cmp.Or(f.Tag.Get("envDefault"), "-"), f.Tag.Get("is"))
	}
	_ = table.Flush() // It writes to memory.
	return text.String()
}

// StartLogging makes the default logger follow LOG_LEVEL and LOG_FORMAT.
func (s *Settings) StartLogging() {
	options := &slog.HandlerOptions{Level: s.LogLevel}
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if s.LogFormat == "json" {
		handler = slog.NewJSONHandler(os.Stderr, options)
	}
	slog.SetDefault(slog.New(handler))
}

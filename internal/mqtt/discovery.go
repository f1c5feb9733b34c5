package mqtt

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/record"
)

// Discovery says which series are announced to Home Assistant.
type Discovery struct {
	Patterns []string
	Prefix   string // under which Home Assistant listens
}

func (d *Discovery) isOn() bool { return len(d.Patterns) > 0 }

// Root returns the prefix of a pipeline's announcements.
func (d *Discovery) Root(pipeline record.Pipeline) string {
	return d.Prefix + discoveryLevels + string(pipeline)
}

// discoveryLevels is in the topic of every pipeline's announcements.
const discoveryLevels = "/sensor/fleetfilter_"

// Home Assistant's default payloads for availability.
const (
	online  = "online"
	offline = "offline"
)

// attributesTemplate gives the error as one standard deviation.
const attributesTemplate = `{{ {"error": none if value_json.variance is none else value_json.variance ** 0.5, ` +
	`"value": value_json.value, "status": value_json.status} | tojson }}`

// sensorConfig is the discovery payload of Home Assistant's MQTT sensor.
type sensorConfig struct {
	Name          string `json:"name"`
	UniqueID      string `json:"unique_id"`
	StateTopic    string `json:"state_topic"`
	ValueTemplate string `json:"value_template"`
	quantity
	AttributesTopic    string         `json:"json_attributes_topic"`
	AttributesTemplate string         `json:"json_attributes_template"`
	Availability       []availability `json:"availability"`
	AvailabilityMode   string         `json:"availability_mode"`
	Device             device         `json:"device"`
	Origin             origin         `json:"origin"`
}

type availability struct {
	Topic string `json:"topic"`
}

type device struct {
	Identifiers []string `json:"identifiers"`
	Name        string   `json:"name"`
}

type origin struct {
	Name string `json:"name"`
}

// announcer tells Home Assistant of the chosen series, and of whether each is silent.
type announcer struct {
	*Results
	outbox *outbox

	mu    sync.Mutex
	known map[string]announced // by the series' name
}

// announced is what Home Assistant has been told of a series.
type announced struct {
	quantity
	isAvailable bool
}

func newAnnouncer(r *Results, box *outbox) *announcer {
	return &announcer{Results: r, outbox: box, known: map[string]announced{}}
}

// startAfresh has each series announced again with its next result, since a broker may have lost what it retained.
func (a *announcer) startAfresh() {
	if !a.Discovery.isOn() {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.known)
	a.outbox.put(outgoing{a.Prefix + statusLevel, []byte(online)}, notFromStream)
}

func (a *announcer) takeResult(r *record.Result, seq uint64) {
	a.update(r.Sensor, r.Field, seq, func(now *announced) {
		now.isAvailable = r.Status != record.Missing
		now.follow(r)
	})
}

func (a *announcer) takeSilence(sensor, field string, seq uint64) {
	a.update(sensor, field, seq, func(now *announced) { now.isAvailable = false })
}

// update tells Home Assistant of whatever changes about one of the chosen series.
func (a *announcer) update(sensor, field string, seq uint64, change func(*announced)) {
	if !a.Discovery.isOn() {
		return
	}
	name := record.SeriesName(sensor, field)
	if !slices.ContainsFunc(a.Discovery.Patterns, func(pattern string) bool { return record.Match(pattern, name) }) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	was, isKnown := a.known[name]
	now := was
	change(&now)
	now.classify(a.Rules(), sensor, field)
	a.known[name] = now
	if now.quantity != was.quantity {
		a.outbox.put(a.announcement(sensor, field, now.quantity), seq)
	}
	if isKnown && was.isAvailable == now.isAvailable {
		return
	}
	state := offline
	if now.isAvailable {
		state = online
	}
	a.outbox.put(outgoing{a.Prefix + availabilityLevel + record.SeriesTopic(sensor, field), []byte(state)}, seq)
}

func (a *announcer) announcement(sensor, field string, q quantity) outgoing {
	series := record.SeriesTopic(sensor, field)
	stateTopic := a.Prefix + "/" + series
	pipeline := "fleetfilter_" + string(a.Store.Broker.Pipeline) + "_"
	id := identifier(record.SeriesName(sensor, field))
	payload, _ := json.Marshal(sensorConfig{ // It always encodes.
		Name: cmp.Or(field, "value"), UniqueID: pipeline + id, quantity: q,
		StateTopic: stateTopic, ValueTemplate: "{{ value_json.estimate }}",
		AttributesTopic: stateTopic, AttributesTemplate: attributesTemplate,
		Availability:     []availability{{a.Prefix + statusLevel}, {a.Prefix + availabilityLevel + series}},
		AvailabilityMode: "all",
		Device:           device{[]string{pipeline + identifier(sensor)}, record.SeriesTopic(sensor, "") + " filtered"},
		Origin:           origin{"fleetfilter"},
	})
	return outgoing{a.Discovery.Root(a.Store.Broker.Pipeline) + "/" + id + "/config", payload}
}

var notInIdentifier = regexp.MustCompile(`[^a-zA-Z0-9_-]+`)

// identifier has only the characters that Home Assistant allows. Its hash keeps apart names that differ in others.
func identifier(name string) string {
	const longest = 64
	readable := strings.Trim(notInIdentifier.ReplaceAllString(record.Unescape(name), "_"), "_")
	return fmt.Sprintf("%s_%012x", record.Cut(readable, longest), xxhash.Sum64String(name)>>16)
}

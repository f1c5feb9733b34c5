package mqtt

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	. "fleetfilter/test/testbed"
)

func TestATopicBecomesASubject(t *testing.T) {
	for topic, want := range map[string]string{
		"plant/boiler":               "sensors.raw.plant.boiler",
		"living room/v1.2":           "sensors.raw.living%20room.v1%2E2",
		"/a//*":                      "sensors.raw.%.a.%.%2A",
		"spBv1.0/site/DDATA/gw/pump": "sensors.raw.site.gw",
		strings.Repeat("x", 5000):    "sensors.raw." + strings.Repeat("x", 520),
	} {
		Equal(t, "the subject", InputMessage("sensors", topic, "", []byte("1"), 1<<20).Subject, want)
	}
	Equal(t, "a Sparkplug command", InputMessage("sensors", "spBv1.0/site/NCMD/gw", "", []byte("1"), 1<<20), nil)
}

func TestAMessageThatNATSWouldRefuseIsStoredCutWithItsSize(t *testing.T) {
	m := InputMessage("sensors", "a", "", make([]byte, 100_000), 64<<10)
	Equal(t, "bytes", len(m.Data), 4096)
	Equal(t, "headers", m.Header, nats.Header{"Fleetfilter-Size": {"100000"}})

	m = InputMessage("sensors", "a", "", make([]byte, 1000), 1000)
	Must(t, Unless(m.Size() <= 1000, "it has %d bytes with its headers", m.Size()))
}

func TestTheOutputOfAnyPipelineIsRecognised(t *testing.T) {
	for _, c := range []struct {
		topic, payload string
		want           bool
	}{
		{"other/boiler/temp", resultJSON("ok"), true},
		{"other/$event/silent/boiler/temp", eventJSON("silent", "firing"), true},
		{"other/$event/silent/boiler/temp", "", true},
		{"other/$status", "offline", true},
		{"other/$availability/boiler/temp", "online", true},
		{"homeassistant/sensor/fleetfilter_other/boiler_1/config", "{}", true},
		{"homeassistant/sensor/kitchen/config", "{}", false},
		{"device/$status", "21.5", false},
		{"device", `{"sensor":"a","estimate":3,"seq":1}`, false},
		{"device", "", false},
	} {
		Equal(t, c.topic+" with "+c.payload, isOutput(c.topic, []byte(c.payload)), c.want)
	}
}

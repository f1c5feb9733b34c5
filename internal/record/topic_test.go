package record

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"fleetfilter/test/seeded"
)

func TestTopicsAndSensors(t *testing.T) {
	for topic, sensor := range map[string]string{
		"zigbee2mqtt/Living Room": "zigbee2mqtt.Living%20Room", "a/v1.2 Küche": "a.v1%2E2%20Küche",
		"/a//": "%.a.%.%", "*/>/a*": "%2A.%3E.a*", "100%/.": "100%25.%2E",
	} {
		if got := SensorOfTopic(topic); got != sensor || SeriesTopic(sensor, "") != topic {
			t.Errorf("%q gives %q, and that gives %q", topic, got, SeriesTopic(sensor, ""))
		}
	}
	if got := SeriesTopic("a%2Fb.c+.%zz.%00", "x/y.#\u0085\xff"); got != "a%2Fb/c%2B/%zz/%00/x/y.%23%C2%85%FF" {
		t.Error(got)
	}
	seeded.Check(t, func(t *rapid.T) {
		topic := rapid.StringOfN(rapid.RuneFrom([]rune("a2E0/. %*>é")), 1, 12, -1).Draw(t, "topic")
		sensor := SensorOfTopic(topic)
		isToken := func(token string) bool { return token != "" && token != "*" && token != ">" }
		tokens := strings.Split(sensor, ".")
		if SeriesTopic(sensor, "") != topic || strings.Contains(sensor, " ") ||
			len(slices.DeleteFunc(tokens, isToken)) > 0 {
			t.Fatalf("%q gives %q", topic, sensor)
		}
	})
}

package mqtt

import (
	"testing"

	. "fleetfilter/test/testbed"
)

// The filters are the examples of section 4.7.1 of the specification of MQTT 3.1.1.
func TestFiltersAreValidAsInTheSpecification(t *testing.T) {
	for _, filter := range []string{"#", "sport/tennis/#", "+", "+/tennis/#", "sport/+/player1", "/+", "+/+", "/"} {
		Must(t, CheckFilter(filter))
	}
	for _, filter := range []string{"sport/tennis#", "sport/tennis/#/ranking", "sport+"} {
		MustFail(t, CheckFilter(filter), "whole level")
	}
	MustFail(t, CheckFilter(""), "empty")
	MustFail(t, CheckFilter("a\xff"), "UTF-8")
}

func TestAPrefixIsWholeLevelsWithNoWildcard(t *testing.T) {
	for text, want := range map[string]bool{
		"out": true, "a/b": true, "": false, "a/": false, "$SYS": false, "a/+": false, "#": false, "a\x00": false,
	} {
		Equal(t, "whether "+text+" is a prefix", IsPrefix(text), want)
	}
	for topic, want := range map[string]bool{"out/a": true, "out/#": true, "outside/a": false, "out": false} {
		Equal(t, "whether "+topic+" is under out", IsUnder(topic, "out"), want)
	}
}

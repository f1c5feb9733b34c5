package decode

import (
	"fmt"
	"slices"
	"testing"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/rules"
	"fleetfilter/test/tahu"
)

// gapsIn returns the gaps that some messages of a node show after its birth.
func gapsIn(messages []Message) (gaps []string) {
	d := Decoder{Memory: sparkplug.NewMemory()}
	birth := nodeMessage(tahu.Make("NBIRTH/n", 0, tahu.Metric{Name: "a", Alias: 1}))
	for _, m := range append([]Message{birth}, messages...) {
		d.Decode(&m, &rules.Input{})
		for _, notice := range d.Notices() {
			if notice.Kind == sparkplug.Gap || notice.Kind == sparkplug.Restart {
				gaps = append(gaps, fmt.Sprint(notice.From, "-", notice.To))
			}
		}
	}
	return gaps
}

func nodeMessage(m tahu.Message) Message {
	topic := sparkplug.ParseTopic(m.Topic)
	return Message{Sensor: topic.Node, Payload: m.Payload, IsSparkplug: true, Sparkplug: topic}
}

func TestARejectedSparkplugMessageIsNoGapAndHidesNone(t *testing.T) {
	metric := tahu.Metric{Alias: 1, Value: 1}
	data := func(seq int) Message { return nodeMessage(tahu.Make("NDATA/n", seq, metric)) }
	compressed := func(seq int) Message {
		const body = "\x2a\x01x"
		m := nodeMessage(tahu.Make("NDATA/n", seq))
		m.Payload = append(m.Payload, body...)
		return m
	}
	crowded := nodeMessage(tahu.Make("NDATA/n", 1, slices.Repeat([]tahu.Metric{metric}, MaxReadings+1)...))
	broken := data(1)
	broken.Payload = []byte{0xff}
	cut := data(tahu.NoSeq)
	cut.FullSize = MaxBytes
	large := data(1)
	large.Payload = make([]byte, MaxBytes+1)
	for name, c := range map[string]struct {
		messages []Message
		gaps     []string
	}{
		"compressed":                {[]Message{compressed(1), data(2)}, nil},
		"compressed with no seq":    {[]Message{compressed(tahu.NoSeq), compressed(tahu.NoSeq), data(3)}, nil},
		"too many metrics":          {[]Message{crowded, data(2)}, nil},
		"stored cut":                {[]Message{cut, data(2)}, nil},
		"too large":                 {[]Message{large, data(2)}, nil},
		"broken":                    {[]Message{broken, data(2)}, nil},
		"not from the node":         {[]Message{data(1), broken, broken, data(2)}, nil},
		"a gap before":              {[]Message{compressed(2), data(3)}, []string{"0-2"}},
		"a gap beside":              {[]Message{broken, data(3)}, []string{"0-3"}},
		"a gap later":               {[]Message{broken, data(1), data(3)}, []string{"1-3"}},
		"a node that has one count": {[]Message{data(0), broken, data(0)}, nil},
	} {
		if gaps := gapsIn(c.messages); !slices.Equal(gaps, c.gaps) {
			t.Errorf("%s: the gaps are %q, want %q", name, gaps, c.gaps)
		}
	}
}

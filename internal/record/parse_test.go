package record

import (
	"fmt"
	"slices"
	"testing"
)

func TestDecodeGoesByTheSubject(t *testing.T) {
	const (
		end       = `,"seq":7,"idx":1,"received":"2026-06-01T12:00:00Z"}`
		result    = `{"sensor":"a","ts":"2026-06-01T12:00:00Z","value":1,"status":"ok"` + end
		rejection = `{"sensor":"b","status":"rejected","reason":"no number","payload":"x","size":1` + end
		event     = `{"sensor":"c","field":"","kind":"silent","state":"firing","ts":"2026-06-01T12:00:00Z"` + end
	)
	for _, c := range []struct {
		subject, data string
		want          []string
	}{
		{"event.filtered.a", result, []string{"result a: " + result}},
		{"event.filtered.marker.1", result, []string{"result a: " + result}},
		{"event.rejected.b", rejection, []string{"rejection b: " + rejection}},
		{"event.event.silent.c", event, []string{"event c: " + event}},
		{"event.marker.0", `{"v":1}`, nil},
		{"event.event.silent.c", result, []string{"unread: " + result}},
		{"event.rejected.b", "", []string{"unread: "}},
		{"event.batch.0", result + "\njunk\n" + result + "\n", []string{
			"result a: " + result, "unread: junk", "result a: " + result,
		}},
	} {
		var got []string
		for decoded, err := range Decode("event", c.subject, []byte(c.data)) {
			got = append(got, fmt.Sprintf("%s: %s", describeDecoded(&decoded, err), decoded.JSON))
			if want := (Origin{Seq: 7, Idx: 1, Received: 1780315200e9}); err == nil && decoded.Origin() != want {
				t.Errorf("%s gives the origin %+v", c.subject, decoded.Origin())
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s gives %q, want %q", c.subject, got, c.want)
		}
	}
}

func describeDecoded(d *Decoded, err error) string {
	switch {
	case err != nil:
		return "unread"
	case d.Kind == RejectionKind:
		return "rejection " + d.Rejection.Sensor
	case d.Kind == EventKind:
		return "event " + d.Event.Sensor
	}
	return "result " + d.Result.Sensor
}

package record

import (
	"encoding/json"
	"math"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"pgregory.net/rapid"

	"fleetfilter/test/seeded"
)

func TestTheResultsJSONIsTheContract(t *testing.T) {
	r := Result{
		Sensor: "plant1.boiler", Field: "temp", TS: 1780315200e9, Value: 21.5, Predicted: math.NaN(), Estimate: 21.34,
		Variance: 1.2e-7, Gain: 0.2,
		Origin: Origin{Seq: 1042, Received: 1780315200.2e9},
	}
	want := `{"sensor":"plant1.boiler","field":"temp","ts":"2026-06-01T12:00:00Z","value":21.5,"predicted":null,"estimate":21.34,` +
		`"variance":1.2e-07,"gain":0.2,"status":"ok","seq":1042,"idx":0,"received":"2026-06-01T12:00:00.2Z"}`
	if got := string(r.AppendJSON(nil)); got != want {
		t.Errorf("got %s", got)
	}
}

func TestAResultReadsBackAsEncodingJSONReadsIt(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		number := func() float64 { return rapid.OneOf(rapid.Float64(), rapid.Just(math.NaN())).Draw(t, "number") }
		r := Result{
			Sensor: rapid.String().Draw(t, "sensor"), Field: rapid.String().Draw(t, "field"),
			TS:    rapid.Int64().Draw(t, "ts"),
			Value: number(), Predicted: number(), Estimate: number(), Variance: number(), Gain: number(),
			Wrap:   float64(rapid.IntRange(0, 1).Draw(t, "wrap")),
			Status: Status(rapid.IntRange(0, 5).Draw(t, "status")),
			Origin: Origin{
				Seq: rapid.Uint64Min(1).Draw(t, "seq"), Idx: rapid.Uint32().Draw(t, "idx"),
				Shard: Shard(rapid.IntRange(0, 257).Draw(t, "shard")), Received: 1,
			},
		}
		line := r.AppendJSON(nil)
		fast, err := ParseResult(line)
		slow, slowErr := parseAnyResult(line)
		if err != nil || slowErr != nil || string(fast.AppendJSON(nil)) != string(line) ||
			string(slow.AppendJSON(nil)) != string(line) || fast.Sensor != r.Sensor {
			t.Fatalf("%s gave %+v (%v) and %+v (%v)", line, fast, err, slow, slowErr)
		}
	})
}

func FuzzParseResult(f *testing.F) {
	f.Add((&Result{Sensor: "a", Field: "b", Wrap: 1, Origin: Origin{1, 2, 3, 4}}).AppendJSON(nil))
	f.Fuzz(func(t *testing.T, line []byte) {
		if r, err := ParseResult(line); err == nil && !json.Valid(r.AppendJSON(nil)) {
			t.Fatalf("%q gave %+v", line, r)
		}
	})
}

func TestAnyNameMakesASubjectThatNATSTakes(t *testing.T) {
	text := rapid.OneOf(rapid.StringOf(rapid.SampledFrom([]rune("a.*> %\n\x00é"))),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string {
			return string(b)
		}))
	seeded.Check(t, func(t *rapid.T) {
		sensor, field := "s"+text.Draw(t, "sensor"), text.Draw(t, "field")
		subject := string(AppendSeries(nil, sensor, field))
		back, err := url.PathUnescape(subject)
		if !server.IsValidPublishSubject(subject) || strings.ContainsAny(subject, " \t\r\n") || err != nil ||
			back != SeriesName(sensor, field) || subject != Escape(back) {
			t.Fatalf("%q", subject)
		}
	})
}

func TestPatternsMatchAsInNATS(t *testing.T) {
	subject := func(tokens ...string) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(tokens), 1, 3), func(s []string) string {
			return strings.Join(s, ".")
		})
	}
	seeded.Check(t, func(t *rapid.T) {
		pattern := subject("a", "b", "*").Draw(t, "pattern") + rapid.SampledFrom([]string{"", ".>"}).Draw(t, "tail")
		name := subject("a", "b").Draw(t, "name")
		other := subject("a", "b", "*").Draw(t, "other")
		fits := server.SubjectsCollide(pattern, name)
		if Match(pattern, name) != fits || regexp.MustCompile(Expression(pattern)).MatchString(name) != fits {
			t.Fatal("they differ on a name")
		}
		if Overlap(pattern, other) != server.SubjectsCollide(pattern, other) {
			t.Fatal("they differ on two patterns")
		}
	})
}

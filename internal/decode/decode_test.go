package decode

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/test/fielddata"
	"fleetfilter/test/seeded"
)

const noon = 1780315200e9 // 2026-06-01T12:00:00Z

func decode(payload, input string) []Item {
	set, err := rules.Parse("inputs: [{match: '>', " + input + "}]")
	if err != nil {
		panic(err)
	}
	return new(Decoder).Decode(&Message{Sensor: "site.a1", Payload: []byte(payload), Received: noon},
		set.Input("site.a1"))
}

// brief writes items as field=value@seconds from noon, and rejections as !text.
func brief(items []Item) string {
	var parts []string
	for _, item := range items {
		switch text := fmt.Sprint(item.Field, "=", item.Value); {
		case item.Reason.IsSet():
			parts = append(parts, "!"+string(item.Text))
		case item.HasVariance:
			parts = append(parts, fmt.Sprint(text, "±", item.Variance))
		case item.TS != noon:
			parts = append(parts, fmt.Sprint(text, "@", float64(item.TS-noon)/1e9))
		default:
			parts = append(parts, text)
		}
	}
	return strings.Join(parts, " ")
}

// payloadExample is a payload, the keys of its input rule, and what it gives as brief writes it.
type payloadExample struct{ payload, input, want string }

func checkPayloads(t *testing.T, examples []payloadExample) {
	t.Helper()
	for _, c := range examples {
		if got := brief(decode(c.payload, c.input)); got != c.want {
			t.Errorf("%q with {%s}:\n got %q\nwant %q", c.payload, c.input, got, c.want)
		}
	}
}

var examples = []payloadExample{
	{"1\n{\"value\":\n{\"value\":2}\nm v=3\nnonsense", "", `=1 !{"value": =2 m.v=3 !nonsense`},
	{"{\n \"a\": [\n  {\"value\": 1}\n", "", "!{\n \"a\": [\n  {\"value\": 1}\n"},
	{"{\"a\": [\n  {\"value\": 1}\n", "", "!{\"a\": [\n  {\"value\": 1}\n"},
	{`{"a":nan,"b":-Infinity,"c":1,"d":"unavailable","e":"unknown","f":"0x10"}`, "", "a=NaN b=NaN c=1 d=NaN e=NaN"},
	{`[{"value":1},{"state":"ON"},2]`, "", `=1 !{"state":"ON"} =2`},
	{`{"t":{"value":1,"variance":0.5},"variance":2}`, "", "t=1±0.5 variance=2"},
	{`[{"value":1,"variance":-1},{"value":2}]`, "", `!{"value":1,"variance":-1} =2`},
	{`{"temp":"NA","effect":"none","note":"","value":"none"}`, "", "temp=NaN =NaN"},
	{"#N/A", "", "=NaN"},
	{`{"ts":202606011159,"v":1}`, "", "v=1@-60"},
	{`{"ts":202606011199,"v":1}`, "", "v=1"},
	{`{"at":{"value":1780315140},"v":1}`, "time_field: at.value", "v=1@-60"},
	{"21,5", "", "=21.5"},
	{"21.5 C", "", "=21.5"},
	{"21.5\x00", "", "=21.5"},
	{"{\"\xb0C\":1}", "", "°C=1"},
	{`{"device":"d","sensor":"t","value":1}`, "", "d.t=1"},
	{`{"device_id":7,"value":1}{"device_id":"a1","value":2}`, "", "7=1 =2"},
	{
		`{"received_at":"2026-06-01T11:59:00Z","rx":[{"timestamp":2463457000,"rssi":-35},` +
			`{"timestamp":1463457000,"rssi":-36}]}`,
		"", "rx.0.rssi=-35@-60 rx.1.rssi=-36@-60",
	},
	{
		`{"ts":1780315140,"log":{"ts":1780315080,"v":1},"sys":{"time":"13:59","ram":2}}`, "",
		"log.v=1@-120 sys.ram=2@-60",
	},
	{`{"a":1,"sys":{"time":"soon","ram":2,"fs":3}}`, "", `a=1 !{"time":"soon","ram":2,"fs":3}`},
	{`{"time":"13:59","tmp":{"value":22.1}}`, "", "tmp=22.1"},
	{`{"timestamp":123456,"time":"2026-06-01T11:59:00Z","v":1}`, "", "v=1@-60"},
	{`{"P-1":{"Id":"bb","T":1},"list":[{"Id":"aa","T":2}]}`, "nested_id: Id", "bb.T=1 list.aa.T=2"},
	{`{"ts":1780315140,"r":[{"value":1},{"ts":1780315141,"value":2}]}`, "root: r", "=1@-60 =2@-59"},
	{`{"other":1}`, "root: r", `!{"other":1}`},
	{`{"v":1}`, "id_field: a.b", `!{"v":1}`},
	{`{"meta":{"at":1780315140},"ts":"junk","v":1}`, "time_field: meta.at", "v=1@-60"},
	{`{"at":1780315140,"ts":1780315000,"v":1}`, "time_field: at", "v=1@-60"},
	{`{"ts":"junk","v":1}`, "clock: broker", "v=1"},
	{`{"ts":0,"v":1}`, "clock: device", "v=1@-1.7803152e+09"},
	{`{"ts":"2300-01-01T00:00:00Z","v":1}`, "clock: device", `!{"ts":"2300-01-01T00:00:00Z","v":1}`},
	{
		"m,b=2,a=1 x=1u,y=t,z=1e3 1780315140\n# note\nm x=oops\nm s=\"only\"", "",
		`m.a=1.b=2.x=1@-60 m.a=1.b=2.z=1000@-60 !m x=oops !m s="only"`,
	},
	{`{"name":"m","fields":{"x":1,"s":"2"},"tags":{},"timestamp":1780315140000}`, "", "m.x=1@-60"},
	{
		`[{"bn":"d/","bt":1780315140,"n":"e","u":"J","s":5},{"n":"x","v":1,"must_":1}]`, "",
		`d/e.J.sum=5@-60 !{"n":"x","v":1,"must_":1}`,
	},
}

func TestExamples(t *testing.T) { checkPayloads(t, examples) }

func TestSpellingsOfATime(t *testing.T) {
	berlin, _ := time.LoadLocation("Europe/Berlin")
	for _, text := range []string{
		"2026-06-01T12:00:00.000000001Z", "2026-06-01t12:00:00,000000001z", "2026-06-01 14:00:00.000000001+0200",
		"2026-06-01T14:00:00.000000001+02",
		"2026-06-01 12:00:00.000000001 UTC", "2026-06-01 14:00:00.000000001 +0200 CEST",
		"2026-06-01T14:00:00.000000001+02:00[Europe/Berlin]",
		"20260601T063000.000000001-0530", "2026/06/01 14:00:00.000000001 GMT+2", "2026-06-01T14:00:00.0000000019",
		"1780315200.000000001", "1.780315200000000001e12",
	} {
		if got, err := new(datetime.Parser).Instant([]byte(text), berlin, 0); got != noon+1 || err != nil {
			t.Errorf("%s: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{
		"2026-02-30T00:00:00Z", "2026-06-01T12:00:00 CST", "2026-06-01T25:00:00", "01/06/2026", "",
	} {
		if _, err := new(datetime.Parser).Instant([]byte(text), berlin, 0); err != datetime.ErrSyntax {
			t.Errorf("%q: got %v", text, err)
		}
	}
	for _, hour := range []int{0, 1} {
		want := time.Date(2026, 10, 25, hour, 30, 0, 0, time.UTC).UnixNano()
		if got, _ := new(datetime.Parser).Instant([]byte("2026-10-25T02:30:00"), berlin, want+5e9); got != want {
			t.Errorf("the repeated hour: got %d, want %d", got, want)
		}
	}
}

func TestUnixTimesAreExact(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		ns := rapid.Int64Range(1e17, 9e18).Draw(t, "ns")
		digits := 3 * rapid.IntRange(0, 3).Draw(t, "unit")
		text := new(big.Rat).SetFrac(big.NewInt(ns),
			new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(digits)), nil)).FloatString(digits)
		if got, err := datetime.ParseUnix([]byte(text)); got != ns || err != nil {
			t.Fatalf("%s: got %d, %v", text, got, err)
		}
	})
}

// flatten is the naive reading of any JSON object.
func flatten(path string, v any) (fields []string) {
	switch v := v.(type) {
	case float64:
		return []string{fmt.Sprint(path[1:], "=", v)}
	case []any:
		for i, item := range v {
			fields = append(fields, flatten(fmt.Sprint(path, ".", i), item)...)
		}
	case map[string]any:
		for key, item := range v {
			fields = append(fields, flatten(path+"."+key, item)...)
		}
	}
	return fields
}

func TestAnyObjectGivesWhatANaiveWalkGives(t *testing.T) {
	keys := rapid.Map(rapid.StringN(0, 4, 12), func(s string) string { return "k" + s })
	var value func(depth int) *rapid.Generator[any]
	value = func(depth int) *rapid.Generator[any] {
		choices := []*rapid.Generator[any]{
			rapid.Float64().AsAny(), rapid.Bool().AsAny(), keys.AsAny(), rapid.Just[any](nil),
		}
		if depth > 0 {
			choices = append(choices, rapid.SliceOfN(value(depth-1), 0, 3).AsAny(),
				rapid.MapOfN(keys, value(depth-1), 0, 3).AsAny())
		}
		return rapid.OneOf(choices...)
	}
	objects := rapid.MapOfN(keys, value(3), 0, 4)
	seeded.Check(t, func(t *rapid.T) {
		object := objects.Draw(t, "object")
		object["always"] = 1.0
		text, _ := json.MarshalIndent(object, "", rapid.SampledFrom([]string{"", " "}).Draw(t, "indent"))
		var got []string
		for _, item := range decode(string(text), "") {
			got = append(got, brief([]Item{item}))
		}
		if want := flatten("", object); !slices.Equal(slices.Sorted(slices.Values(got)),
			slices.Sorted(slices.Values(want))) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestLineProtocolAndTelegrafAgree(t *testing.T) {
	word := rapid.StringMatching(`[a-z][a-z ,=é]{0,4}`)
	escape := strings.NewReplacer(" ", `\ `, ",", `\,`, "=", `\=`).Replace
	seeded.Check(t, func(t *rapid.T) {
		tags := rapid.MapOfN(word, word, 0, 4).Draw(t, "tags")
		key := word.Draw(t, "key")
		v := rapid.Float64().Draw(t, "v")
		line := "m"
		for k, value := range tags {
			line += "," + escape(k) + "=" + escape(value)
		}
		text, _ := json.Marshal(map[string]any{
			"name": "m", "tags": tags, "fields": map[string]any{key: v}, "timestamp": 1780315140,
		})
		got := brief(decode(fmt.Sprint(line, " ", escape(key), "=", v, " 1780315140000"), ""))
		want := brief(decode(string(text), ""))
		if got != want || !strings.HasSuffix(got, fmt.Sprint(key, "=", v, "@-60")) {
			t.Fatalf("%q against %q", got, want)
		}
	})
}

func TestSenMLResolvesAsPublished(t *testing.T) {
	pack, err := os.ReadFile(fielddata.Path(t, "data/senml/pack.json"))
	text, _ := os.ReadFile(fielddata.Path(t, "data/senml/resolved.json"))
	var resolved []struct {
		N, U string
		T, V float64
	}
	if err != nil || json.Unmarshal(text, &resolved) != nil {
		t.Fatal("cannot read the example", err)
	}
	var want []Item
	for _, r := range resolved {
		want = append(want, Item{Reading: record.Reading{Field: r.N + "." + r.U, Value: r.V, TS: int64(r.T) * 1e9}})
	}
	if got := brief(decode(string(pack), "")); got != brief(want) {
		t.Errorf("got %s", got)
	}
}

func TestLimitsAndHostileShapesAreQuick(t *testing.T) {
	long := strings.Repeat("k", 200_000)
	for i, c := range []struct{ payload, want string }{
		{strings.Repeat("[", 1<<20), "deeper than 32"},
		{strings.Repeat("[1,\n", 50_000), "deeper than 32"},
		{strings.Repeat(" ", MaxBytes) + "1", "larger than"},
		{"[" + strings.Repeat("1,", 400_000) + "1]", "more than 100000 readings"},
		{`{"` + long + `":[` + strings.Repeat("1,", 200_000) + "1]}", "longer than 512"},
		{`{"ts":"` + long + `",` + strings.Repeat(`"ts":"x",`, 50_000) + `"v":1}`, "time cannot be read"},
		{`[{"bn":"` + long + `","v":1}` + strings.Repeat(`,{"v":1}`, 90_000) + "]", "longer than 512"},
		{"m" + strings.Repeat(",a=b", 50_000) + " " + strings.Repeat("v=1,", 50_000) + "v=1", "longer than 512"},
		{strings.Repeat(`{"a":1} x`, 100_000), "unexpected text"},
	} {
		began := time.Now()
		// quadratic work would take minutes
		if items := decode(c.payload, ""); len(items) != 1 || !strings.Contains(items[0].Reason.Text, c.want) ||
			time.Since(began) > 20*time.Second {
			t.Errorf("case %d: %d items after %v: %s", i, len(items), time.Since(began), items[0].Reason.Text)
		}
	}
}

// FuzzDecode covers every format, since the payload chooses among them.
func FuzzDecode(f *testing.F) {
	inputs := []*rules.Input{
		{Zone: time.UTC},
		{
			Zone: time.UTC, Clock: rules.ClockDevice, NestedID: "Id", TimeField: []string{"meta", "at"},
			Ignore: []string{"b"}, Lists: rules.ListsByPlace,
		},
		{
			Zone: time.FixedZone("", 3600), Root: []string{"r"}, IDFields: [][]string{{"a", "0"}},
			TimeField: []string{"at"},
		},
	}
	for i, c := range slices.Concat(examples, nameExamples, textListExamples, dateExamples, formExamples) {
		f.Add([]byte(c.payload), uint8(i))
	}
	f.Add([]byte(`{"sensor":"s","field":"f","ts":"2026-06-01 14:00:00,5 +02","value":1}`), uint8(3))
	var d Decoder
	f.Fuzz(func(t *testing.T, payload []byte, choice uint8) {
		m := &Message{
			Sensor: "s", Payload: payload, Received: noon,
			Format: []string{"", FormatReadings, FormatLines}[choice/3%3], Precision: []string{"", "h"}[choice/9%2],
		}
		items := d.Decode(m, inputs[choice%3])
		if len(items) == 0 || brief(items) != brief(new(Decoder).Decode(m, inputs[choice%3])) {
			t.Fatal("the message vanished, or its result depends on the one before")
		}
		for _, item := range items {
			if !item.Reason.IsSet() && (len(item.Field) > record.MaxName || !utf8.ValidString(item.Field) ||
				item.TS < firstStorable || item.TS >= datetime.End) {
				t.Fatalf("%+v", item)
			}
			if json.Valid(payload) && strings.Contains(item.Reason.Text,
				"not valid JSON") && !strings.Contains(item.Reason.Text, "deeper") {
				t.Fatal(item.Reason.Text)
			}
		}
	})
}

func BenchmarkPlainObject(b *testing.B) {
	var d Decoder
	m := &Message{Sensor: "a", Payload: []byte(`{"ts":1780315140000,"value":20.123}`), Received: noon}
	input := (&rules.Set{}).Input("a")
	b.ReportAllocs()
	for b.Loop() {
		d.Decode(m, input)
	}
}

package decode

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/test/seeded"
)

func unhex(text string) string {
	data, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return string(data)
}

// The first five were written by Python's cbor2. The others are from appendix A of RFC 8949, or are made of its parts.
var cborExamples = []struct{ hex, want string }{
	{
		"a6617afb40358000000000006161226274731a6a1d7404626f6ef564676f6e65f66372617743d76df8",
		"z=21.5@-60 a=-3@-60",
	},
	{"a3616ef97e006174f93e006175fa47c35000", "n=NaN t=1.5 u=100000"},
	{
		"a36176c48221196ab363626967c2490100000000000000006474696d65c11a6a1d7404",
		"v=273.15@-60 big=1.8446744073709552e+19@-60",
	},
	{
		"82a521646465763a221a6a1d7404006474656d70016343656c02fb4035800000000000a4006474656d70016343656c06181e" +
			"02fb4035b33333333333",
		"dev:temp.Cel=21.5@-60 dev:temp.Cel=21.7@-30",
	},
	{"81a201050206", "1=5 2=6"},
	{"3903e7", "=-1000"},
	{"3bffffffffffffffff", "=-1.8446744073709552e+19"},
	{"c349010000000000000000", "=-1.8446744073709552e+19"},
	{"f90001", "=5.960464477539063e-08"},
	{"fa47c35000", "=100000"},
	{"c5822003", "=1.5"},
	{"bf61610161629f0203ffff", "a=1 b.0=2 b.1=3"},
	{"a17f657374726561646d696e67ff01", "streaming=1"},
	{"d9d9f7a161610a", "a=10"},
}

func TestCBOR(t *testing.T) {
	for _, c := range cborExamples {
		if got := brief(decode(unhex(c.hex), "format: cbor")); got != c.want {
			t.Errorf("%s gives %s, want %s", c.hex, got, c.want)
		}
	}
	for payload, want := range map[string]string{
		"a16161": "not valid CBOR: unexpected EOF", "0101": "extraneous data", "a161ff01": "not UTF-8", "": "is empty",
		"a16161d81901": "the tag 25 is not supported", "a1f501": "no text and no whole number",
		"c482011f": "not valid CBOR", "c401": "no pair", "9b7fffffffffffffff": "not valid CBOR",
	} {
		if items := decode(unhex(payload), "format: cbor"); !strings.Contains(items[0].Reason.Text, want) {
			t.Errorf("%s gives %+v, want %q", payload, items, want)
		}
	}
}

func anyDocument(depth int) *rapid.Generator[any] {
	keys := rapid.SampledFrom(strings.Fields("a b value name ts deviceId quality variance é"))
	choices := []*rapid.Generator[any]{
		rapid.Int64().AsAny(), rapid.Float64Range(-1e9, 1e9).AsAny(), rapid.Bool().AsAny(), rapid.Just[any](nil),
		rapid.SampledFrom([]any{"21.5", "bad", "x\"\n", "unknown", 1780315140, "2026-06-01T11:00:00Z", 0.5}),
	}
	if depth > 0 {
		inner := anyDocument(depth - 1)
		choices = append(choices, rapid.SliceOfN(inner, 0, 4).AsAny(), rapid.MapOfN(keys, inner, 0, 5).AsAny(),
			rapid.MapOfN(keys, inner, 2, 5).AsAny())
	}
	return rapid.OneOf(choices...)
}

// inKeyOrder has CBOR's encoder write a map's keys in the order that JSON's does.
type inKeyOrder struct{ value any }

func (o inKeyOrder) MarshalCBOR() ([]byte, error) {
	mode, _ := cbor.PreferredUnsortedEncOptions().EncMode()
	parts := []any{}
	switch v := o.value.(type) {
	case []any:
		for _, element := range v {
			parts = append(parts, inKeyOrder{element})
		}
		return mode.Marshal(parts)
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, key, inKeyOrder{v[key]})
		}
		list, err := mode.Marshal(parts)
		list[0] = 0xA0 + byte(len(v)) // A short map is a short list of keys and values, with another first byte.
		return list, err
	}
	return mode.Marshal(o.value)
}

func TestCBORIsReadAsItsJSON(t *testing.T) {
	summary := func(items []Item) (parts []string) {
		for _, item := range items {
			parts = append(parts, fmt.Sprint(item.Reading, item.Reason.Text))
		}
		return parts
	}
	seeded.Check(t, func(t *rapid.T) {
		document := map[string]any{"top": anyDocument(3).Draw(t, "top"), "value": anyDocument(1).Draw(t, "value")}
		text, _ := json.Marshal(document)
		encoded, _ := inKeyOrder{document}.MarshalCBOR()
		got, want := summary(decode(string(encoded), "format: cbor")), summary(decode(string(text), ""))
		if !slices.Equal(got, want) {
			t.Fatalf("%s gives %q, want %q", text, got, want)
		}
	})
}

// protoc --encode has written these from testdata/uplink.proto.
var protobufExamples = []struct{ hex, want string }{
	{"0a0c0884e8f5d0061080cab5ee01156666aa41188b01", "temp=21.3@-59.5 rssi=-70@-59.5"},
	{"2100000000000000002a03d76df85200", "temp=0 rssi=0 battery=0 level=0"},
	{"150000a0403001", "temp=NaN rssi=NaN"},
	{
		"3a0f0a04736f696c110000000000000c403a050a03616972420e0a016210feffffffffffffffff0142090a01611080b4c4c3" +
			"215a080100000002000000",
		"temp=0 rssi=0 probes.soil=3.5 probes.air=0 totals.a=9e+09 totals.b=-2 bins.0=1 bins.1=2",
	},
	{
		"150000c07f4a340a100a0368756d12091100000000000048400a0a0a04676f6e65120208000a140a02696e120e2a0c0a0a0a" +
			"017812051a03312e35",
		"temp=NaN rssi=0 object.hum=48 object.in.x=1.5",
	},
	{"", "temp=0 rssi=0"},
}

func uplinkRule(t testing.TB) *rules.Input {
	schema, _ := filepath.Abs("testdata/uplink.proto")
	path := filepath.Join(t.TempDir(), "rules.yaml")
	text := fmt.Appendf(nil, "inputs: [{match: s, schema: %q, message: Uplink}]", schema)
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	set, err := rules.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return set.Input("s")
}

func decodeWith(input *rules.Input, payload string, headers ...string) []Item {
	m := &Message{Sensor: "s", Payload: []byte(payload), Received: noon}
	if len(headers) > 0 {
		m.SetHeaders(map[string][]string{headers[0]: {headers[1]}})
	}
	return new(Decoder).Decode(m, input)
}

func TestProtobuf(t *testing.T) {
	input := uplinkRule(t)
	for _, c := range protobufExamples {
		if got := brief(decodeWith(input, unhex(c.hex))); got != c.want {
			t.Errorf("%s gives %s, want %s", c.hex, got, c.want)
		}
	}
	for payload, want := range map[string]string{
		`{"temp":1}`: "no Protobuf at all", unhex("1001"): "field 2 is not of the type of farm.Uplink.temp",
		unhex("f80101"): "it has no field of farm.Uplink", unhex("3a030a01ff"): "not UTF-8", unhex("15cd"): "cut short",
	} {
		if items := decodeWith(input, payload); !strings.Contains(items[0].Reason.Text, want) {
			t.Errorf("%x gives %+v, want %q", payload, items, want)
		}
	}
}

func TestABinaryPayloadIsReadOnlyWhereItsFormatIsCertain(t *testing.T) {
	none, protobuf, object := new(rules.Set).Input("s"), uplinkRule(t), unhex("a161610a")
	for _, c := range []struct {
		input         *rules.Input
		payload, want string
		header        []string
	}{
		{none, object, "format: cbor", nil},
		{none, "\xd9\xd9\xf7" + object, "a=10", nil},
		{none, object, "a=10", []string{"content-type", "Application/SenML+CBOR; x=1"}},
		{none, object, "a=10", []string{record.FormatHeader, "cbor"}},
		{none, "\x08\x01", "no input rule gives its `schema`", []string{"Content-Type", "application/x-protobuf"}},
		{none, "\x0a\x03\n5\n", "is binary", nil},
		{none, "\x01\xff\n5\n", "is binary", nil},
		{none, "\x1b[0m\n5\n", "=5", nil},
		{none, "21.5 \xb0C", "=21.5", nil},
		{protobuf, `{"a":1}`, "a=1", []string{"Content-Type", "application/json"}},
	} {
		items := decodeWith(c.input, c.payload, c.header...)
		if !strings.Contains(brief(items)+items[0].Reason.Text, c.want) {
			t.Errorf("%q with %q gives %+v, want %q", c.payload, c.header, items, c.want)
		}
	}
}

func TestBinaryPayloadsKeepTheLimits(t *testing.T) {
	protobuf, asCBOR := uplinkRule(t), &rules.Input{Format: rules.FormatCBOR, Zone: time.UTC}
	packed := protowire.AppendBytes([]byte{11<<3 | 2}, make([]byte, MaxBytes-8))
	nested := func(depth int) string {
		payload := []byte{0x18, 2}
		for range depth - 1 {
			payload = protowire.AppendBytes([]byte{12<<3 | 2}, payload)
		}
		return string(payload)
	}
	for _, c := range []struct {
		input         *rules.Input
		payload, want string
	}{
		{asCBOR, strings.Repeat("\x81", MaxDepth) + "\x01", ""},
		{asCBOR, strings.Repeat("\x81", MaxDepth+1) + "\x01", "deeper than 32"},
		{asCBOR, strings.Repeat("\x81", MaxBytes), "deeper than 32"},
		{asCBOR, strings.Repeat("\xd9\xd9\xf7", MaxBytes/4) + "\x01", "deeper than 32"},
		{asCBOR, "\x9f" + strings.Repeat("\x01", MaxReadings) + "\xff", ""},
		{asCBOR, "\x9f" + strings.Repeat("\x01", MaxReadings+1) + "\xff", "more than 100000 readings"},
		{asCBOR, "\x9f" + strings.Repeat("\x01", MaxBytes-2) + "\xff", "more than 1000000 values"},
		{asCBOR, strings.Repeat("\x01", MaxBytes+1), "larger than"},
		{protobuf, nested(MaxDepth), ""},
		{protobuf, nested(MaxDepth + 1), "deeper than 32"},
		{protobuf, nested(5000), "deeper than 32"},
		{protobuf, strings.Repeat("\x3a\x00", MaxBytes/2), "more than 1000000 values"},
		{protobuf, string(packed), "more than 1000000 values"},
	} {
		began := time.Now()
		reason := decodeWith(c.input, c.payload)[0].Reason.Text
		if !strings.Contains(reason, c.want) || c.want == "" && reason != "" || time.Since(began) > 5*time.Second {
			t.Errorf("%.9x gives %q after %v, want %q", c.payload, reason, time.Since(began), c.want)
		}
		t.Logf("%.9x: %v", c.payload, time.Since(began))
	}
}

func fuzzBinary(f *testing.F, input *rules.Input, examples []struct{ hex, want string }) {
	for _, c := range examples {
		f.Add([]byte(unhex(c.hex)))
	}
	var d Decoder
	f.Fuzz(func(t *testing.T, payload []byte) {
		before := bytes.Clone(payload)
		items := d.Decode(&Message{Sensor: "s", Payload: payload, Received: noon}, input)
		if len(items) == 0 || brief(items) != brief(decodeWith(input, string(before))) {
			t.Fatal("the message vanished, or its result depends on the one before")
		}
		for _, item := range items {
			isBadJSON := strings.HasSuffix(item.Reason.Text, unexpected) || strings.HasSuffix(item.Reason.Text, cutShort)
			if isBadJSON || len(item.Field) > record.MaxName || !utf8.ValidString(item.Field) {
				t.Fatalf("%+v from %s", item, d.transcoded)
			}
		}
	})
}

func FuzzCBOR(f *testing.F) {
	fuzzBinary(f, &rules.Input{Format: rules.FormatCBOR, Zone: time.UTC}, cborExamples)
}

func FuzzProtobuf(f *testing.F) { fuzzBinary(f, uplinkRule(f), protobufExamples) }

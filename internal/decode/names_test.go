package decode

import (
	"strings"
	"testing"
	"time"
)

// nameExamples are messages that name their readings inside the payload. The broker's time is 1780315200.
var nameExamples = []payloadExample{
	// Lists of names and values.
	{`{"metrics":[{"name":"Fan/Amps","alias":3,"dataType":9,"value":1.5}]}`, "", "metrics.Fan/Amps=1.5"},
	{`{"metrics":[{"name":"Fan/Amps","value":1.5}]}`, "lists: by-place", "metrics.0=1.5"},
	{`{"r":[{"register":40001,"Value":7},{"register":40002,"Value":8}]}`, "", "r.40001=7 r.40002=8"},
	{`{"tag":"a","value":1} {"tag":"b","value":2}`, "", "a=1 b=2"},
	{`{"name":"a","value":1}`, "", "=1"},
	{`[{"name":"a","value":1},{"name":"b","value":2}]`, "lists: by-place", "a=1 b=2"},
	{`{"d":[{"path":"pos","value":{"lat":1,"lon":2}}]}`, "", "d.pos.lat=1 d.pos.lon=2"},
	{`{"r":[{"n":"a","t":1},{"n":"b","t":2}]}`, "root: r, id_field: n", "a.t=1 b.t=2"},
	{`{"site":"x","meta":{"unit":7},"t":1}`, "id_field: [site, meta.unit]", "x.7.t=1"},
	{`{"m":[{"name":"temp","v":1},{"name":"hum","v":2}]}`, "", "m.temp.v=1 m.hum.v=2"},
	{`{"m":[{"name":"a","slave":3,"value":1}]}`, "", "m.a=1"},
	// Batches of samples.
	{`{"s":[{"ts":1780315080,"from":{"id":"a"},"v":1},{"ts":1780315140,"from":{"id":"b"},"v":2}]}`, "",
		"s.0.v=1@-120 s.1.v=2@-60"},
	{`{"s":[{"ts":1780315080,"room":"a","t":1},{"ts":1780315140,"room":"b","t":2}]}`, "", "s.0.t=1@-120 s.1.t=2@-60"},
	{`{"s":[{"ts":1780315080,"fan":"on","t":1},{"ts":1780315140,"fan":"off","t":2}]}`, "", "s.t=1@-120 s.t=2@-60"},
	{`[[1780315080,1],[1780315080,2],[1780315140,3]]`, "", "=1@-120 =2@-120 =3@-60"},
	{`{"points":[[1,1780315080],[2,1780315140]]}`, "", "points=1@-120 points=2@-60"},
	{`{"up":{"value":[1780315080,"21"]}}`, "", "up=21@-120"},
	{`{"s":[{"ts":1780315080,"v":1},{"ts":1780315140,"v":2}]}`, "", "s.v=1@-120 s.v=2@-60"},
	{`{"s":[{"ts":1780315080,"v":1},{"ts":1780315140,"v":2}]}`, "lists: by-place", "s.0.v=1@-120 s.1.v=2@-60"},
	{`{"s":[{"ts":1780315140,"v":1},{"ts":1780315140,"v":2}]}`, "", "s.0.v=1@-60 s.1.v=2@-60"},
	{`{"s":[{"ts":1780315080,"id":1,"v":1},{"ts":1780315140,"id":2,"v":2}]}`, "", "s.0.v=1@-120 s.1.v=2@-60"},
	{`{"temp":[["2026-06-01T11:58:00Z",1],["2026-06-01T11:59:00Z",null]]}`, "", "temp=1@-120 temp=NaN@-60"},
	{`{"xy":[[1,2],[3,4]]}`, "", "xy.0.0=1 xy.0.1=2 xy.1.0=3 xy.1.1=4"},
	{`{"t":[1780315080,1780315140],"a":[1,2],"b":[5]}`, "", "a=1@-120 a=2@-60 b.0=5"},
	// Times under other keys.
	{`{"@timestamp":"2026-06-01T11:59:00Z","v":1}`, "", "v=1@-60"},
	{`{"dateTime":1780315140,"t":21.5}`, "", "t=21.5@-60"},
	{`{"t":1500000000,"v":1}`, "", "t=1.5e+09 v=1"},
	{`{"created_at":"2026-06-01T11:59:00Z","v":1}`, "", "v=1"},
	{`{"ts":1780315140,"m":[{"name":"a","value":1,"created_at":"2026-05-01T00:00:00Z"}]}`, "", "m.a=1@-60"},
	// Quality, identifiers and numbers in text.
	{`{"p":1,"q":2}`, "", "p=1 q=2"},
	{`{"p":1,"valid":false}`, "", "p=NaN"},
	{`{"a":{"Value":0,"StatusCode":2147483648},"b":{"Value":1,"StatusCode":0}}`, "", "a.Value=NaN b.Value=1"},
	{`{"mac":"3481e2","code":"3481e2","gatewayId":12,"total":"000123"}`, "", "total=123"},
	{`{"a":"21,5","b":"1,234","c":"4G","d":"3.3V","value":""}`, "", "a=21.5 d=3.3 =NaN"},
	{`{"chipid":123456,"v":1}`, "", "v=1"},
	{`{"EAN":"871690000000054321","meterNumber":4711,"Kundennummer":"55012","prm":14500000000321,"v":1}`, "", "v=1"},
	{`{"kohde_nr":"643007572000012345","nmi":12,"meter":60412345}`, "", "nmi=12 meter=6.0412345e+07"},
	{`{"uptime_ns":"12000000000000000","c":"1800000000000000000"}`, "", "uptime_ns=1.2e+16 c=1.8e+18"},
	{"Accel X: 1, Y: 2 m/s^2, Temp: 3 C Hum: 4", "", "Accel X=1 Accel Y=2 Temp=3 Hum=4"},
	{"Temperature = 21.50 *C", "", "Temperature=21.5"},
	{"Started at 12:30", "", "!Started at 12:30"},
	{"temp:21.5,hum:40%", "", "temp=21.5 hum=40"},
	{"log msg=\"a\nm v=9\",n=1\nlog msg=\"open\nm v=2", "", `log.n=1 !log msg="open m.v=2`},
	// A live name keeps its Unicode form.
	{"{\"e\u0301\":1,\"\u00e9\":2}\nte\u0301=3", "", "e\u0301=1 \u00e9=2 te\u0301=3"},
	// Picking fields.
	{`{"up":{"a":1,"b":2},"rssi":3}`, `only: ["up.>"], ignore: [up.b]`, "up.a=1"},
	{`{"device":"d","a":1,"b":2}`, "only: [a]", "d.a=1"},
	{"m,k=v a=1,b=2", `ignore: ["m.*.b"]`, "m.k=v.a=1"},
	{`{"a":1}`, "ignore: [a]", `!{"a":1}`},
}

func TestNamesInsideThePayload(t *testing.T) { checkPayloads(t, nameExamples) }

func TestAReadingKnowsItsDevice(t *testing.T) {
	for payload, want := range map[string]string{
		`{"deviceId":"p7","id":5,"v":1}`:                                 "p7 id_field deviceId",
		`{"deviceInfo":{"devEui":"0a"},"o":{"v":1}}`:                     "0a id_field deviceInfo.devEui",
		`{"mac":"aa","v":1}`:                                             "aa id_field mac, weak",
		`{"probe":{"Id":"x","v":1}}`:                                     "x nested_id Id, weak",
		`{"variable":"temp","value":1}`:                                  "temp id_field variable",
		`{"m":[{"name":"boiler","type":"bar","value":1}]}`:               "bar nested_id type",
		`{"m":[{"type":"int16","address":7,"value":1}]}`:                 "7 nested_id address",
		`{"deviceId":"p7","m":[{"name":"amps","phase":"L1","value":1}]}`: "p7.L1 id_field deviceId",
	} {
		device := decode(payload, "")[0].Device
		key, value := device.Rule()
		got := string(device.ID) + " " + key + " " + value + map[bool]string{true: ", weak"}[device.IsWeak]
		if got != want {
			t.Errorf("%s: got %s", payload, got)
		}
	}
}

func TestLongListsAreQuick(t *testing.T) {
	for i, payload := range []string{
		`{"s":[` + strings.Repeat(`{"ts":1780315080,"id":1,"v":1},`, 90_000) + `{}]}`,
		`[` + strings.Repeat(`{"name":"a","value":1},`, 90_000) + `{}]`,
		strings.Repeat(`{"name":"a","value":1}`, 90_000),
		`{"t":[` + strings.Repeat(`1780315080,`, 90_000) + `1780315080]` + strings.Repeat(`,"a":[]`, 90_000) + `}`,
		strings.Repeat("a=1 ", 90_000),
		strings.Repeat("m a=\"\\\n", 90_000),
	} {
		began := time.Now()
		// Quadratic work would take minutes.
		if items := decode(payload, ""); len(items) == 0 || time.Since(began) > 20*time.Second {
			t.Errorf("case %d: %d items after %v", i, len(items), time.Since(began))
		}
	}
}

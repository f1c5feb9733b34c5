package fleet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
	"fleetfilter/test/tahu"
)

const tahuNoon = 1780315200e9

// hand gives a message to a fleet, and returns each record as device/field=value and any status but ok.
func hand(f *Fleet, m tahu.Message, received int64) string {
	message := sparkplugMessage(m)
	message.Received = received
	var parts []string
	f.Process(&message, func(r *record.Record) {
		if r.Kind == record.RejectionKind {
			parts = append(parts, "!"+r.Rejection.Reason)
			return
		}
		device := r.Result.Sensor[strings.LastIndex(r.Result.Sensor, ".")+1:]
		text := fmt.Sprintf("%s:%s=%v %s", device, r.Result.Field, r.Result.Value, r.Result.Status)
		parts = append(parts, strings.TrimSuffix(text, " ok"))
	})
	return strings.Join(parts, ", ")
}

const (
	plainModel = "rules: [{match: '>', model: ema, alpha: 0.5}]"
	noBirth    = "!the Sparkplug alias is unknown: no birth has come since the pipeline began to listen, " +
		"or since the last death; have the node send its births again"
	notInBirth = "!the Sparkplug alias is unknown: the last birth gave it to no metric, or to several; " +
		"have the node send its births again"
	pressIsMissing = "press:Oil/Temp=NaN missing, press:Count=NaN missing, press:Trim=NaN missing, " +
		"press:Offset=NaN missing, press:Flow=NaN missing"
)

func TestSparkplugStories(t *testing.T) {
	for _, c := range []struct{ story, want string }{
		{"nbirth", "edge:Supply Voltage=12.1"},
		{"dbirth", "press:Oil/Temp=-5, press:Count=4e+09, press:Trim=-128, press:Offset=-9e+09, press:Flow=0.25"},
		{"nbirth,dbirth,ddata", "press:Oil/Temp=-6, press:Trim=-127, press:Count=4.000000001e+09"},
		{"nbirth,dbirth,ndata", "edge:Supply Voltage=12.3"},
		{"dbirth,null and bad", "press:Oil/Temp=NaN missing, press:Flow=NaN missing, press:Offset=NaN missing, " +
			"press:Count=4.000000002e+09"},
		{"dbirth,history", "press:Flow=0.5 late, press:Flow=0.6 late"},
		{"dbirth,unknown alias", notInBirth + ", press:Flow=0.26, !a Sparkplug metric's value does not fit its type"},
		{"dbirth,only text", ""},
		{"ndata", noBirth},
		{"nbirth,dbirth,old death", ""},
		{"nbirth,dbirth,old death,ndata", "edge:Supply Voltage=12.3"},
		{"nbirth,dbirth,ndeath", "edge:Supply Voltage=NaN missing, " + pressIsMissing},
		{"nbirth,dbirth,ndeath,ndeath", ""},
		{"nbirth,dbirth,ndeath,ndata", noBirth},
		{"nbirth,dbirth,ddeath", pressIsMissing},
		{"nbirth,dbirth,ddeath,ndata", "edge:Supply Voltage=12.3"},
		// The death has the broker's time, which is ahead of that of the next birth.
		{"dbirth,ddeath,other dbirth", "press:Flow=1, press:A=2, press:B=3"},
		{"dbirth,other dbirth,ddata after other", "press:Flow=1, " + notInBirth + ", press:B=3"},
		{"nbirth,dbirth,nbirth,only text", noBirth},
		{"dbirth,compressed,only text", noBirth},
		{"by name", "unborn:a.b=1.5, !the Sparkplug metric's type is unknown: neither it nor a birth gives one; " +
			"have the node send its births again, unborn:typed=-1"},
		{"templates", "n:Fan.Amps=-3"},
		{"templates,template data", "n:Fan.Amps=-3"},
		// The arrays of whole numbers are the specification's examples.
		{"arrays", "arrays:i16.0=-30000, arrays:i16.1=30000, arrays:u32.0=52, arrays:u32.1=3.293969225e+09, " +
			"arrays:f.0=1.23, !a Sparkplug metric's value does not fit its type"},
		{"arrays,array grows,null array", "arrays:f.0=NaN missing, arrays:f.1=NaN missing"},
		{"arrays,array grows,arrays die", "arrays:i16.0=NaN missing, arrays:i16.1=NaN missing, " +
			"arrays:u32.0=NaN missing, arrays:u32.1=NaN missing, arrays:f.0=NaN missing, arrays:f.1=NaN missing"},
	} {
		f := New(Settings{Rules: parse(t, plainModel), IsUpgrading: true}) // A story skips back and forth in seq.
		got := ""
		for name := range strings.SplitSeq(c.story, ",") {
			got = hand(f, tahu.Named(name), tahuNoon)
		}
		if got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.story, got, c.want)
		}
	}
}

func TestAnInputRuleMatchesASparkplugDevice(t *testing.T) {
	f := New(Settings{Rules: parse(t, "inputs: [{match: '*.edge.press', only: Flow}]")})
	got := hand(f, tahu.Named("dbirth"), tahuNoon) + "; " + hand(f, tahu.Named("ddeath"), tahuNoon)
	if got != "press:Flow=0.25; press:Flow=NaN missing" {
		t.Error(got)
	}
}

func TestBirthsResumeFromAnyCheckpoint(t *testing.T) {
	all := tahu.All()
	settings := Settings{Rules: parse(t, plainModel), Limits: Limits{ForgetAfter: 5 * time.Hour}}
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		live, now := New(settings), int64(tahuNoon)
		var stored []byte
		for round := range 20 {
			if round%7 == 0 {
				stored = nil
			}
			snap := live.Snapshot(round%7 == 0, 9000)
			for chunk := snap.Next(); chunk != nil; chunk = snap.Next() {
				stored = append(stored, chunk...)
			}
			loaded := New(settings)
			if err := loaded.Load(stored, Newest); err != nil || loaded.Loaded(snap.Clock) != nil {
				t.Fatal(err)
			}
			for range 10 {
				m := all[rng.IntN(len(all))]
				now += rng.Int64N(int64(time.Hour))
				got, want := hand(loaded, m, now), hand(live, m, now)
				if got != want || loaded.births.Metrics() != live.births.Metrics() {
					t.Fatalf("seed %d, %s: got %s, want %s", seed, m.Name, got, want)
				}
			}
		}
		live.Advance(now + int64(7*time.Hour))
		if live.births.Metrics() != 0 {
			t.Fatal("silent nodes are kept")
		}
	}
}

func TestSparkplugKeepsTheLimits(t *testing.T) {
	field := func(number protowire.Number, content []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), content)
	}
	nested := field(1, []byte("a"))
	for range decode.MaxDepth {
		nested = slices.Concat(field(1, []byte("a")), field(18, field(2, nested)))
	}
	longArray := slices.Concat(field(1, []byte("a")), []byte{4 << 3, 22}, field(16, make([]byte, 1<<20)))
	var named []byte
	for i := range 60_000 {
		named = append(named, field(2, slices.Concat(field(1, fmt.Append(nil, i)), []byte{4 << 3, 11}))...)
	}
	f := New(Settings{Rules: parse(t, ""), Limits: Limits{MaxSeries: 10}})
	for i, c := range []struct {
		payload []byte
		want    string
	}{
		{field(2, nested), "deeper than 32"},
		{slices.Repeat(field(2, nil), decode.MaxBytes/2), "more than 100000 metrics"},
		{field(2, longArray), "more than"},
		{named, ""},
		{named, "MAX_SERIES"},
	} {
		began := time.Now()
		got := hand(f, tahu.Message{Topic: fmt.Sprint("spBv1.0/g/NBIRTH/", i), Payload: c.payload}, tahuNoon)
		if !strings.Contains(got, c.want) || c.want == "" && got != "" || time.Since(began) > 5*time.Second {
			t.Errorf("%d gives %.200q after %v, want %q", i, got, time.Since(began), c.want)
		}
	}
}

func FuzzSparkplug(f *testing.F) {
	all := tahu.All()
	for i, m := range all {
		f.Add(all[1].Payload, m.Payload, uint8(i))
	}
	settings := Settings{Rules: parse(f, "")}
	f.Fuzz(func(t *testing.T, birth, next []byte, topic uint8) {
		live := New(settings)
		got := hand(live, tahu.Message{Topic: all[1].Topic, Payload: birth}, tahuNoon)
		snap, loaded := live.Snapshot(true, 1<<30), New(settings)
		if err := loaded.Load(snap.Next(), Newest); err != nil || loaded.Loaded(snap.Clock) != nil {
			t.Fatal(err)
		}
		m := tahu.Message{Topic: all[int(topic)%len(all)].Topic, Payload: next}
		want := hand(live, m, tahuNoon+1)
		if hand(loaded, m, tahuNoon+1) != want || !utf8.ValidString(got+want) {
			t.Fatalf("%q, and then %q", got, want)
		}
	})
}

package fleet

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
)

// mean gives the running mean of z + u, as the field m.x.
const mean = `{match: s, name: m, model: state-space, states: [x], readings: [z], inputs: [u],
  next: [x], expect: [x - u], q: 0, r: 1, x0: [z], p0: 1}`

const everyGroup = `groups:
  - {match: s, name: gps, model: track}
  - {match: s, name: level, model: fuse, of: [a, b, c]}
  - {match: s, name: pump, model: pid, of: level, setpoint: want, kp: 1, ki: 0.1, kd: 1, limits: [0, 9]}
  - {name: across, model: fuse, of: [s.a, s.b]}
  - {match: s, name: pf, model: state-space, method: particle, particles: 300, states: [x, y], readings: [a],
     next: [x + y*dt, y], expect: [x], q: [1, 0.01], r: 1, x0: [a, 0], p0: [1, 1]}`

func linkWith(t testing.TB, groups string) *link {
	return &link{Fleet: New(Settings{Rules: parse(t, groups)})}
}

// answer sends a message, and shows its derived records and its rejections.
func (l *link) answer(received float64, payload string) string {
	var shown []string
	m := decode.Message{Sensor: "s", Payload: []byte(payload), Received: june*1e9 + int64(received*1e9)}
	l.Process(&m, func(r *record.Record) {
		if r.Kind == record.RejectionKind {
			shown = append(shown, r.Rejection.Reason)
		} else if r.Result.Idx >= derivedPerPartition {
			shown = append(shown, fmt.Sprintf("%d %v %.4g", r.Result.TS/1e9-june, r.Result.Status, r.Result.Estimate))
		}
	})
	return strings.Join(shown, "|")
}

func TestWhatAnObservationIs(t *testing.T) {
	l := linkWith(t, "groups: ["+mean+"]")
	for i, c := range []struct{ payload, want string }{
		{`{"other":1}`, ""},
		{`{"ts":1780315201,"z":"NA"}`, "1 missing NaN"},
		{`{"ts":1780315202,"z":2}`, "2 ok 2"},
		{`{"ts":1780315202,"z":2}`, "2 duplicate 2"},
		{`{"ts":1780315203,"u":10}`, ""},
		{`{"ts":1780315204,"z":0}`, "4 ok 6"},
		{`{"ts":[1780315205,1780315206],"z":[0,2],"u":[0,2]}`, "5 ok 4|6 ok 4"},
		{`[{"ts":1780315207,"z":7},{"ts":1780315207,"z":3}]`, "7 ok 5|7 ok 5"},
		{`[{"ts":1780315100,"z":50,"u":0},{"ts":1780315101,"z":60}]`, "-100 late 50|-99 late 55"},
		{`{"ts":1780315208,"z":10}`, "8 ok 6"},
		{`{"m":{"x":1}}`, ReasonDerivedName.Text},
	} {
		if got := l.answer(float64(i), c.payload); got != c.want {
			t.Errorf("%s: got %q, want %q", c.payload, got, c.want)
		}
	}
}

func TestAGroupFollowsAClockThatWasSetBack(t *testing.T) {
	l := linkWith(t, "groups: ["+mean+"]")
	l.answer(0, `{"z":1}`)
	var got []string
	for i := 1; i <= 6; i++ {
		got = append(got, l.answer(float64(i), fmt.Sprintf(`{"ts":%d,"z":7}`, june-60+i)))
	}
	if want := "[-59 late 7 -58 late 7 -57 late 7 -56 late 7 -55 reset 7 -54 ok 7]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestAMemberMayLagButItsBacklogIsLate(t *testing.T) {
	l := linkWith(t, "groups: [{match: s, name: f, model: fuse, of: [a, b]}]")
	for i := range 100 {
		l.answer(float64(i), fmt.Sprintf(`{"ts":%d,"a":1}`, june+i))
		if i < 10 {
			if got := l.answer(float64(i), fmt.Sprintf(`{"ts":%d,"b":1}`, june+i-20)); got != fmt.Sprint(i, " ok 1") {
				t.Errorf("a reading 20 s behind gives %s", got)
			}
		}
	}
	if got := l.answer(100, fmt.Sprintf(`{"ts":%d,"b":5}`, june-9)); got != "-9 late 5" {
		t.Errorf("a backlog gives %s", got)
	}
}

func TestAGroupFollowsRulesAndForget(t *testing.T) {
	l := linkWith(t, "rules: []")
	l.answer(0, `{"m":{"x":77},"z":9}`)
	configure := func(groups string) {
		l.Configure(Settings{Rules: parse(t, groups)})
		l.Fleet = reloaded(t, l.Fleet)
	}
	want := func(second float64, z, want string) {
		t.Helper()
		if got := l.answer(second, `{"z":`+z+`}`); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	configure("groups: [" + mean + "]")
	want(1, "2", "1 ok 2")
	configure("groups: [" + strings.Replace(mean, "r: 1", "r: 3", 1) + "]")
	want(2, "6", "2 ok 3")
	if dropped := l.Forget("s.m.x"); dropped != 1 {
		t.Errorf("%d series are forgotten", dropped)
	}
	want(3, "6", "3 ok 6")
	configure("rules: []")
	want(4, "6", "")
	if l.Len() != 1 {
		t.Errorf("%d series are left", l.Len())
	}
}

func TestForgettingAMemberMakesAFusionLearnItAgain(t *testing.T) {
	l := linkWith(t, "groups: [{match: s, name: f, model: fuse, of: [a, b, c]}]")
	for i := range 20 {
		l.answer(float64(i), fmt.Sprintf(`{"a":%d,"b":%d,"c":%d}`, i, i+1, i+5))
	}
	members := func() string {
		rows := l.List(&listing.Query{Only: &record.Name{Sensor: "s", Field: "f"}, Limit: 1}).Rows
		return fmt.Sprintf("%.2v", rows[0].Group.Members[2])
	}
	before := members()
	l.Forget("s.c")
	if after := members(); !strings.HasPrefix(before, "{s c s. ok 4 ") || after != "{s c s. un NaN NaN}" {
		t.Errorf("got %s, and then %s", before, after)
	}
}

func randomMessage(rng *rand.Rand, i int) string {
	parts := []string{fmt.Sprintf(`"ts":%d`, june+i-rng.IntN(2)*rng.IntN(2)*rng.IntN(100))}
	for _, field := range []string{"lat", "lon", "a", "b", "c", "want"} {
		v := any(1 + float64(i)/1e4 + rng.NormFloat64()/1e5)
		if rng.IntN(20) == 0 {
			v = []any{`"NA"`, 0, 1e99, -1e300, 50}[rng.IntN(5)]
		}
		if rng.IntN(8) > 0 {
			parts = append(parts, fmt.Sprintf("%q:%v", field, v))
		}
	}
	return "{" + strings.Join(parts, ",") + "}"
}

// A chunk here is smaller than the particle filter, whose entry therefore spans several.
func TestGroupsResumeToTheBitAndPartitionsGiveWhatAFileDoes(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 14))
		whole := linkWith(t, everyGroup)
		parts := []*Fleet{New(whole.settings), New(whole.settings)}
		for i := range 200 {
			m := decode.Message{Sensor: "s", Payload: []byte(randomMessage(rng, i)), Received: int64(june+i) * 1e9}
			lines := map[string]int{}
			count := func(by int) func(*record.Record) {
				return func(r *record.Record) {
					if v := r.Result.Estimate; math.IsInf(v, 0) || r.Result.Variance < 0 {
						t.Fatalf("seed %d: %+v", seed, r.Result)
					}
					r.Result.Idx, r.Rejection.Idx = 0, 0
					lines[string(r.AppendJSON(nil))] += by
				}
			}
			whole.Process(&m, count(1))
			for n, role := range []Role{OfSensors, AcrossSensors} {
				if rng.IntN(10) == 0 {
					parts[n] = reloadedInSmallChunks(t, parts[n])
				}
				parts[n].Role = role
				parts[n].Process(&m, count(-1))
			}
			for line, count := range lines {
				if count != 0 {
					t.Fatalf("seed %d, message %d: %+d of %s", seed, i, count, line)
				}
			}
		}
	}
}

func reloadedInSmallChunks(t *testing.T, f *Fleet) *Fleet {
	const chunkBytes = maxEntry + 100
	next := New(f.settings)
	snapshot := f.Snapshot(true, chunkBytes)
	var chunks [][]byte
	for chunk := snapshot.Next(); chunk != nil; chunk = snapshot.Next() {
		chunks = append(chunks, chunk)
	}
	var err error
	for _, chunk := range slices.Backward(chunks) {
		err = errors.Join(err, next.Load(chunk, Newest))
		if len(chunk) > chunkBytes {
			t.Fatalf("a chunk has %d bytes", len(chunk))
		}
	}
	if err := errors.Join(err, next.Loaded(snapshot.Clock)); err != nil {
		t.Fatal(err)
	}
	return next
}

func TestGroupsAllocateNothing(t *testing.T) {
	l := linkWith(t, strings.Replace(everyGroup, "name: across, model: fuse, of: [s.a, s.b]",
		"match: s, name: d, model: fuse, of: [a, b]", 1))
	m := decode.Message{Sensor: "s", Payload: []byte(`{"lat":1,"lon":2,"a":3,"b":4,"c":5,"want":6}`), Received: june * 1e9}
	process := func() {
		m.Received += 1e9
		l.Process(&m, func(*record.Record) {})
	}
	for range 20 {
		process()
	}
	if allocations := testing.AllocsPerRun(100, process); allocations > 0 {
		t.Errorf("%v allocations for each message", allocations)
	}
}

// A particle has a weight and two states of eight bytes each, so 2,000 of them count as 48 series.
func TestALargeStateCountsAgainstTheLimitByItsSize(t *testing.T) {
	const particles = `groups: [{match: "*", name: pf, model: state-space, method: particle, particles: %d,
  states: [x, y], readings: [a], next: [x, y], expect: [x], q: [1, 1], r: 1, x0: [a, 0], p0: [1, 1]}]`
	for count, want := range map[int]int{2000: 10, 1000: 20, 50: 30} {
		f := New(Settings{Rules: parse(t, fmt.Sprintf(particles, count)), Limits: Limits{MaxSeries: 520}})
		groups := func(prefix string) (taken int) {
			for i := range 30 {
				m := decode.Message{Sensor: fmt.Sprint(prefix, i), Payload: []byte(`{"a":1}`)}
				f.Process(&m, func(r *record.Record) {
					if r.Kind == record.ResultKind && r.Result.Field == "pf.x" {
						taken++
					}
				})
			}
			return taken
		}
		if got := groups("a"); got != want || f.IsFull() != (want < 30) {
			t.Errorf("%d particles: %d groups fit, and not %d; full: %v", count, got, want, f.IsFull())
		}
		f.Forget(">")
		if got := groups("b"); got != want {
			t.Errorf("%d particles: %d groups fit after forget, and not %d", count, got, want)
		}
	}
}

package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/migrations"
	"fleetfilter/test/tahu"
)

// golden returns bytes as a version stored them. A file is written only if it
// is absent: what a release stored must open in every later one, so none may change.
func golden(t *testing.T, name string, today []byte) []byte {
	t.Helper()
	path := "testdata/" + name
	stored, err := os.ReadFile(path)
	if err != nil {
		t.Errorf("%s was absent, and is now written (%v)", path, os.WriteFile(path, today, 0o644))
		return today
	}
	return stored
}

var (
	position = broker.Position{Stream: 1780315200000000001, Seq: 1042, Idx: 3, At: 1780315260000000002}
	noon     = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
)

const everyModel = `rules:
  - {match: constant, model: constant, r: 1}
  - {match: walk, model: random-walk, q: 0.1, r: 1, gate: 4}
  - {match: ema, model: ema, alpha: 0.2}
  - {match: linear, model: linear, a: -0.5, c: 2, q: 1, r: 1}
  - {match: markov, model: gauss-markov, tau: 9, mean: 1, q: 1, r: 1}
  - {match: trend, model: trend, q: 0.1, q_slope: 0.01, r: 1}
  - {match: angle, wrap: 4}
`

var zeroClock = []byte(`{"now":0,"cutoff":0}`)

func TestDocumentsOfVersion1Open(t *testing.T) {
	settings := Settings{
		Rules: everyModel, Limits: Limits{MaxSeries: 5, ForgetAfter: time.Hour},
		InputSubjects: []string{"plant.>"},
	}
	for name, want := range map[string]any{
		"head": &Head{
			Results: 1, Partitions: 8, Owner: "w", Epoch: 2, Position: position, Output: 7,
			Clock:    []byte(`{"now":9,"cutoff":8}`),
			Settings: settings, Edits: 3, Forgot: 4, Forgotten: 1, Chunks: []Chunk{{Epoch: 1, Number: 2, CRC: 3}},
			Records: 6, Series: 5,
		},
		"sink": &Progress{Done: position, Pending: position, Attempt: 1, Generation: 2, CheckUntil: 3},
		"sink-with-ledger": &Progress{
			Done: position,
			Ledger: Ledger{
				{
					OutStream: 1780315200000000001, From: 1, To: 9, Results: 5, Rejections: 2, Oldest: 3, Newest: 4,
					At: 6,
				},
			},
		},
		"head-with-source": &Head{
			Results: 1, Position: position, Clock: zeroClock,
			Sources: []broker.SourcePosition{{Stream: "PLANT", Subjects: "a.*\fb", Seq: 7, At: 8}},
		},
		"faults": &[]Fault{
			{Kind: MarkerLost, Where: "partition 1", Detail: "d", Time: noon, Count: 2, Stopped: true, Resume: true},
		},
		"forgets": &[]Forget{{ID: 1780315200000000001, Pattern: "a.>"}},
		"roster": &Roster{
			Workers: map[string]Worker{
				"w": {Seen: noon, CanSink: true, Rules: "r", Series: 1, Rate: 2, Lag: 3, Problems: []string{"p"}},
			},
			Leases: map[int]string{SinkUnit: "w", 0: "w"}, Writer: "w",
		},
	} {
		today, _ := seal(want)
		stored := golden(t, "v1/"+name+".json", today)
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface()
		if err := open(stored, got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
		for i := range stored {
			flipped := bytes.Clone(stored)
			flipped[i] ^= 8
			if open(flipped, got) == nil || open(stored[:i], got) == nil {
				t.Fatalf("%s: damage at byte %d goes unnoticed", name, i)
			}
		}
	}
	if err := open([]byte(`{"v":4,"crc":"other"}`), new(Head)); !errors.Is(err, ErrNewer) {
		t.Errorf("a newer document gives %v", err)
	}

	marker := Marker{
		Version: 1, Position: position, Owner: "w", Epoch: 2, Commit: 3, Rules: settings.Hash(), Edits: 4, Forgot: 5,
		Repeats: true,
	}
	today, _ := json.Marshal(marker)
	if got, err := ParseMarker(golden(t, "v1/marker.json", today)); !reflect.DeepEqual(got, marker) || err != nil {
		t.Errorf("marker: got %+v, %v", got, err)
	}
	marker.Floor = 77
	today, _ = json.Marshal(marker)
	if got, err := ParseMarker(golden(t, "v1/marker-with-floor.json", today)); !reflect.DeepEqual(got, marker) ||
		err != nil {
		t.Errorf("marker: got %+v, %v", got, err)
	}
	kept := &jetstream.StreamInfo{
		Created: noon, Config: jetstream.StreamConfig{Metadata: map[string]string{"fleetfilter.identity": "17"}},
	}
	if got := broker.Identity(kept); got != 17 {
		t.Errorf("identity: got %d", got)
	}
	shape := broker.Shape{
		Version: 1, Partitions: 8, Mode: "batches", Replicas: 3, Retention: time.Hour, MaxBytes: 1e9,
		InputSubjects: []string{"a"}, SourceStream: "S",
	}
	today, _ = json.Marshal(shape)
	metadata := map[string]string{"fleetfilter.shape": string(golden(t, "v1/shape.json", today))}
	info := &jetstream.StreamInfo{Config: jetstream.StreamConfig{Metadata: metadata}}
	if got, err := broker.ShapeOf(info); !reflect.DeepEqual(got, shape) || err != nil {
		t.Errorf("shape: got %+v, %v", got, err)
	}
}

// If only the results differ, the filters have changed: raise ResultsVersion, and keep results per version.
func TestAStoredChunkGoesOnAsItWould(t *testing.T) {
	goesOnAsItWould(t, "v1/chunk.bin", fleet.Untagged, firstResults)
	goesOnAsItWould(t, "v2/chunk-with-carriers.bin", fleet.Untagged, "v2/results.jsonl")
	goesOnAsItWould(t, "v2/chunk-with-auto.bin", fleet.Tagged, "v2/results.jsonl")
}

func TestDocumentsOfVersion2Open(t *testing.T) {
	want := Head{
		Results: 1, Position: position, Clock: zeroClock,
		Chunks: []Chunk{{Epoch: 1, Number: 2, CRC: 3}, {Epoch: 4, Number: 5, CRC: 6, Format: 2}},
	}
	today, _ := seal(&want)
	var got Head
	if err := open(golden(t, "v2/head.json", today), &got); err != nil || !reflect.DeepEqual(got, want) ||
		!bytes.HasPrefix(today, []byte(`{"v":2,`)) {
		t.Errorf("%s gives %+v, %v", today, got, err)
	}
	delivery := Delivery{Done: position}
	today, _ = seal(delivery)
	var delivered Delivery
	if err := open(golden(t, "v2/delivery.json", today), &delivered); err != nil || delivered != delivery {
		t.Errorf("delivery: got %+v, %v", delivered, err)
	}
	intake := Intake{
		Holder: "h", Filters: []string{"a/#"}, Receipts: []byte("1234567812345678"), Deliveries: 9, Done: position,
	}
	today, _ = seal(intake)
	var taken Intake
	if err := open(golden(t, "v2/intake.json", today), &taken); err != nil || !reflect.DeepEqual(taken, intake) {
		t.Errorf("intake: got %+v, %v", taken, err)
	}
	today, _ = seal(mqttClient{"c"})
	var client mqttClient
	if err := open(golden(t, "v2/mqtt-client.json", today), &client); err != nil || client.ID != "c" {
		t.Errorf("MQTT client: got %+v, %v", client, err)
	}
	event := record.Event{
		Sensor: "a", Field: "b", Kind: "high", IsFiring: true, TS: 1, Value: 2, Estimate: 3, Detail: "d",
		Origin: record.Origin{Seq: 4, Idx: 5, Received: 6},
	}
	if got, err := record.ParseEvent(golden(t, "v2/event.json", event.AppendJSON(nil))); got != event || err != nil {
		t.Errorf("event: got %+v, %v", got, err)
	}
	shape := broker.Shape{Version: 2, RaisedFrom: 1, Partitions: 8, Mode: "readings", Replicas: 1, Retention: time.Hour}
	today, _ = json.Marshal(shape)
	metadata := map[string]string{"fleetfilter.shape": string(golden(t, "v2/shape.json", today))}
	info := &jetstream.StreamInfo{Config: jetstream.StreamConfig{Metadata: metadata}}
	if got, err := broker.ShapeOf(info); !reflect.DeepEqual(got, shape) || err != nil {
		t.Errorf("shape: got %+v, %v", got, err)
	}
}

// firstResults are those of the first release, whose auto was another filter.
const firstResults = "v1/results.jsonl"

func goesOnAsItWould(t *testing.T, file string, format fleet.Format, results string) {
	set, err := rules.Parse(everyModel)
	if err != nil {
		t.Fatal(err)
	}
	feed := func(f *fleet.Fleet, from, to int) (results []record.Result) {
		for i := from; i < to; i++ {
			for _, sensor := range []string{"constant", "walk", "ema", "linear", "markov", "trend", "angle", "auto"} {
				var r record.Result
				f.Apply(&record.Reading{
					Sensor: sensor, TS: int64(i*i) * 1e8, Value: float64(i*7%11)/10 + float64(i/39*50),
				}, &r)
				r.Origin = record.Origin{Seq: uint64(i), Received: 1}
				results = append(results, r)
			}
		}
		return results
	}
	original := fleet.New(fleet.Settings{Rules: set})
	loaded := fleet.New(fleet.Settings{Rules: set})
	feed(original, 0, 40)
	if err := errors.Join(loaded.Load(golden(t, file, original.Snapshot(true, 1<<20).Next()), format),
		loaded.Loaded(fleet.Clock{})); err != nil {
		t.Fatal(err)
	}
	var today []byte
	for _, r := range feed(original, 40, 44) {
		today = append(r.AppendJSON(today), '\n')
	}
	stored := bytes.Split(golden(t, results, today), []byte("\n"))
	for i, got := range feed(loaded, 40, 44) {
		// Processors that fuse a multiplication with an addition differ in the last bits.
		want, err := record.ParseResult(stored[i])
		if results == firstResults && (got.Sensor == "auto" || got.Sensor == "angle") {
			// Its first prediction shows that the level has carried over.
			if got.Seq == 40 && !(math.Abs(got.Predicted-want.Predicted) < 0.01) {
				t.Errorf("got %+v, want about %s", got, stored[i])
			}
		} else if err != nil || got.Status != want.Status ||
			!(math.Abs(got.Estimate-want.Estimate)+math.Abs(got.Variance-want.Variance) < 1e-6) {
			t.Errorf("got %+v, want %s (%v)", got, stored[i], err)
		}
	}
	rejection := record.NewRejection("a", "why", []byte("\x00x"), record.Origin{Seq: 1, Idx: 2, Received: 3})
	if got, err := record.ParseRejection(golden(t, "v1/rejection.json",
		rejection.AppendJSON(nil))); got != rejection || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestReleasedMigrationsStayAsTheyAre(t *testing.T) {
	all, err := migrations.All(migrations.Layout{})
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range all {
		today := fmt.Appendln(nil, m.Statements)
		if !bytes.Equal(golden(t, fmt.Sprintf("v%d/migration-%d.txt", min(max(m.Number-1, 1), 3), m.Number), today), today) {
			t.Errorf("migration %d has changed; add another instead", m.Number)
		}
	}
}

// The messages leave a series with two devices and a run of late readings, and one with a weak key that has not
// come back.
func TestAStoredChunkKeepsDevicesAndLateRuns(t *testing.T) {
	feed := func(f *fleet.Fleet, payloads ...string) (results string) {
		for _, payload := range payloads {
			f.Process(&decode.Message{Sensor: "s", Payload: []byte(payload), Received: noon.UnixNano()},
				func(r *record.Record) {
					results += fmt.Sprintf("%s %v %.2f|", r.Result.Field, r.Result.Status, r.Result.Estimate)
				})
		}
		return results
	}
	set, err := rules.Parse("rules: [{match: '>', model: constant, r: 1}]")
	if err != nil {
		t.Fatal(err)
	}
	original := fleet.New(fleet.Settings{Rules: set})
	loaded := fleet.New(fleet.Settings{Rules: set})
	feed(original, `{"devEUI":"a","v":1}`, `{"devEUI":"b","v":9}`, `{"devEUI":"a","ts":1780315100,"v":4}`,
		`{"mac":"x","w":1}`, `{"mac":"y","w":9}`)
	stored := golden(t, "v2/chunk-with-extras.bin", original.Snapshot(true, 1<<20).Next())
	if err := errors.Join(loaded.Load(stored, fleet.Tagged),
		loaded.Loaded(fleet.Clock{Now: noon.UnixNano()})); err != nil {
		t.Fatal(err)
	}
	got := feed(loaded, `{"devEUI":"b","v":7}`, `{"devEUI":"a","ts":1780315101,"v":6}`, `{"mac":"x","w":2}`)
	if want := "b.v ok 8.00|v late 5.00|w reset 2.00|"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestStoredGroupsGoOnAsTheyWould(t *testing.T) {
	set, err := rules.Parse(`groups:
  - {match: s, name: gps, model: track}
  - {match: s, name: level, model: fuse, of: [a, b]}
  - {match: s, name: pump, model: pid, of: a, setpoint: b, kp: 1, ki: 0.1, kd: 1}
  - {match: s, name: kf, model: state-space, states: [x], readings: [a], a: 1, h: 1, q: 1, r: 1, x0: 0, p0: 9}
  - {match: s, name: pf, model: state-space, states: [x], readings: [a], a: 1, h: 1, q: 1, r: 1, x0: 0, p0: 9,
     method: particle, particles: 100}`)
	if err != nil {
		t.Fatal(err)
	}
	feed := func(f *fleet.Fleet, seconds ...int) (results []record.Result) {
		for _, i := range seconds {
			var row []record.Reading
			for k, field := range []string{"lat", "lon", "a", "b"} {
				value := float64(k+1) + float64(i)/1e4 + float64(k/2*(i*(k+5)%11))/10
				row = append(row, record.Reading{Sensor: "s", Field: field, TS: int64(i) * 1e9, Value: value})
			}
			f.ProcessRow(row, func(r *record.Record) { results = append(results, r.Result) })
		}
		return results
	}
	original, loaded := fleet.New(fleet.Settings{Rules: set}), fleet.New(fleet.Settings{Rules: set})
	feed(original, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 1, 2)
	stored := golden(t, "v2/chunk-with-groups.bin", original.Snapshot(true, 1<<20).Next())
	if err := errors.Join(loaded.Load(stored, fleet.Tagged), loaded.Loaded(fleet.Clock{})); err != nil {
		t.Fatal(err)
	}
	want := feed(original, 3, 22, 23)
	for i, got := range feed(loaded, 3, 22, 23) {
		if got.Status != want[i].Status || !(math.Abs(got.Estimate-want[i].Estimate) < 1e-6) {
			t.Errorf("got %+v, want %+v", got, want[i])
		}
	}
}

// The chunk has a series whose alert is firing, and one that was forgotten while its alert was.
func TestAStoredChunkKeepsWhatIsFiring(t *testing.T) {
	set, err := rules.Parse("rules: [{match: '>', model: ema, alpha: 1}]\nalerts: [{name: high, match: '*', above: 5}]")
	if err != nil {
		t.Fatal(err)
	}
	events := ""
	send := func(f *fleet.Fleet, second int64, sensor, payload string) {
		m := decode.Message{Sensor: sensor, IsTick: sensor == "", Payload: []byte(payload), Received: second * 1e9}
		f.Process(&m, func(r *record.Record) {
			if r.Kind == record.EventKind {
				events += fmt.Sprintf("%d %s %s %s|", second, r.Event.Sensor, r.Event.Kind, r.Event.State())
			}
		})
	}
	settings := fleet.Settings{Rules: set, HasEvents: true}
	original, loaded := fleet.New(settings), fleet.New(settings)
	for second := range int64(4) {
		send(original, 100+second, "a", "9")
		send(original, 100+second, "b", "9")
	}
	original.Forget("b")
	snapshot := original.Snapshot(true, 1<<20)
	stored := golden(t, "v2/chunk-with-events.bin", snapshot.Next())
	if err := errors.Join(loaded.Load(stored, fleet.Tagged), loaded.Loaded(snapshot.Clock)); err != nil {
		t.Fatal(err)
	}
	events = ""
	for second := int64(104); second < 120; second += 2 {
		send(loaded, second, "", record.TickListening)
	}
	send(loaded, 120, "a", "1")
	if want := "104 b high resolved|116 a silent firing|120 a silent resolved|120 a high resolved|"; events != want {
		t.Errorf("got %s", events)
	}
}

func TestStoredBirthsAndSchemasOpen(t *testing.T) {
	values := func(f *fleet.Fleet, name string) (all []float64) {
		sent := tahu.Named(name)
		m := &decode.Message{Sensor: "Plant%201.edge", Payload: sent.Payload, Received: noon.UnixNano()}
		m.SetHeaders(map[string][]string{record.TopicHeader: {record.Escape(sent.Topic)}})
		f.Process(m, func(r *record.Record) { all = append(all, r.Result.Value) })
		return all
	}
	settings := fleet.Settings{Rules: new(rules.Set)}
	born, loaded := fleet.New(settings), fleet.New(settings)
	values(born, "dbirth")
	born.Forget(">")
	snapshot := born.Snapshot(true, 1<<20)
	stored := golden(t, "v2/chunk-with-births.bin", snapshot.Next())
	err := errors.Join(loaded.Load(stored, fleet.Tagged), loaded.Loaded(snapshot.Clock))
	if got := values(loaded, "ddata"); err != nil || !slices.Equal(got, []float64{-6, -127, 4000000001}) {
		t.Errorf("data after a stored birth gives %v, %v", got, err)
	}

	folder := t.TempDir()
	_ = os.WriteFile(folder+"/p.proto", []byte(`syntax = "proto3"; message P { float temp = 1; }`), 0o600)
	_ = os.WriteFile(folder+"/rules.yaml", []byte("inputs: [{match: a, schema: p.proto}]"), 0o600)
	set, err := rules.Load(folder + "/rules.yaml")
	if err == nil {
		set, err = rules.Parse(string(golden(t, "v2/rules-with-schema.txt", []byte(set.Text))))
	}
	if err != nil || set.Input("a").Schema.Fields().Get(0).Name() != "temp" {
		t.Errorf("rules with a schema: %v", err)
	}
}

func TestWhatVersion3StoresOpens(t *testing.T) {
	want := Head{Results: 3, Position: position, Clock: zeroClock, Settings: Settings{HasEvents: true, Version: 3}}
	today, _ := seal(&want)
	var got Head
	if err := open(golden(t, "v3/head.json", today), &got); err != nil || !reflect.DeepEqual(got, want) ||
		!bytes.HasPrefix(today, []byte(`{"v":3,`)) {
		t.Errorf("%s gives %+v, %v", today, got, err)
	}

	want.Settings.SetRules("rules: []", "f00d")
	today, _ = seal(&want)
	if err := open(golden(t, "v3/head-with-rules.json", today), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s gives %+v, %v", today, got, err)
	}
	want.IsMoved = true
	today, _ = seal(&want)
	if err := open(golden(t, "v3/head-moved.json", today), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s gives %+v, %v", today, got, err)
	}
	index := rulesIndex{"f00d": {Copy: 1780315200000000001, Chunks: 2, UnusedSince: 3}}
	today, _ = seal(index)
	var listed rulesIndex
	if err := open(golden(t, "v3/rules.json", today), &listed); err != nil || !reflect.DeepEqual(listed, index) {
		t.Errorf("the index of the rules: got %+v, %v", listed, err)
	}

	delivery := Delivery{Done: position, Alerts: position}
	today, _ = seal(delivery)
	var delivered Delivery
	if err := open(golden(t, "v3/delivery.json", today), &delivered); err != nil || delivered != delivery {
		t.Errorf("delivery: got %+v, %v", delivered, err)
	}
	today, _ = seal(Intake{Version: "5"})
	var intake Intake
	if err := open(golden(t, "v3/intake.json", today), &intake); err != nil || intake.Version != "5" {
		t.Errorf("intake: got %+v, %v", intake, err)
	}
	ofShards := Intake{ShardsDone: map[string]broker.Position{"SENSORS_RAW_0OF2": position}}
	today, _ = seal(ofShards)
	intake = Intake{}
	err := open(golden(t, "v3/intake-of-shards.json", today), &intake)
	if err != nil || !reflect.DeepEqual(intake, ofShards) {
		t.Errorf("intake: got %+v, %v", intake, err)
	}

	kindOf := func(f *fleet.Fleet, sent tahu.Message) (kind record.Kind) {
		m := &decode.Message{Sensor: "g.n", Payload: sent.Payload, Received: noon.UnixNano()}
		m.SetHeaders(map[string][]string{record.TopicHeader: {sent.Topic}})
		f.Process(m, func(r *record.Record) { kind = r.Kind })
		return kind
	}
	original := fleet.New(fleet.Settings{Rules: new(rules.Set)})
	kindOf(original, tahu.Make("NBIRTH/n", 7, tahu.Metric{Name: "a", Alias: 1}))
	original.Forget(">")
	stored := golden(t, "v3/chunk-with-counts.bin", original.Snapshot(true, 1<<20).Next())
	for seq, want := range map[int]record.Kind{8: record.ResultKind, 6: record.RejectionKind} {
		loaded := fleet.New(fleet.Settings{Rules: new(rules.Set)})
		err := errors.Join(loaded.Load(stored, fleet.Newest), loaded.Loaded(fleet.Clock{}))
		if got := kindOf(loaded, tahu.Make("NDATA/n", seq, tahu.Metric{Alias: 1})); err != nil || got != want {
			t.Errorf("seq %d after a stored 7 gives a record of kind %d (%v)", seq, got, err)
		}
	}
}

// The chunk has a streak, an alert that is clearing, a backlog, a clock that stands still, and an ending with labels.
func TestAChunkOfVersion3GoesOnAsItWould(t *testing.T) {
	set, err := rules.Parse(`rules: [{match: fixed, model: random-walk, q: 0.001, r: 1, gate: 3}]
alerts: [{name: high, match: ">", above: 20, clear_for: 9s, labels: {severity: page}}]`)
	if err != nil {
		t.Fatal(err)
	}
	feed := func(f *fleet.Fleet, from, to int) (lines string) {
		for i := from; i < to; i++ {
			now := noon.Unix() + int64(i)
			send := func(sensor string, ts int64, value int) {
				payload := fmt.Appendf(nil, `{"ts":%d,"value":%d}`, ts, value+i%2)
				f.Process(&decode.Message{Sensor: sensor, Payload: payload, Received: now * 1e9}, func(r *record.Record) {
					if e := r.Event; r.Kind == record.EventKind {
						lines += fmt.Sprintln(i, e.Sensor, e.Kind, e.State(), e.Labels)
					}
				})
			}
			send("fixed", now, 30*(i/19))
			send("still", noon.Unix(), 30*(1-min(i/15, 1)))
			send("late", now, 0)
			send("late", now-3600, 30*(i/10%2))
			send("gone", now, 30)
		}
		return lines
	}
	settings := fleet.Settings{Rules: set, HasEvents: true}
	original, loaded := fleet.New(settings), fleet.New(settings)
	feed(original, 0, 20)
	original.Forget("gone")
	snapshot := original.Snapshot(true, 1<<20)
	stored := golden(t, "v3/chunk-with-excursions.bin", snapshot.Next())
	if err := errors.Join(loaded.Load(stored, fleet.Newest), loaded.Loaded(snapshot.Clock)); err != nil {
		t.Fatal(err)
	}
	want := string(golden(t, "v3/events.txt", []byte(feed(original, 20, 40))))
	if got := feed(loaded, 20, 40); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestStoredConversionsAndDerivedSeriesGoOnAsTheyWould(t *testing.T) {
	set, err := rules.Parse(`inputs: [{match: s, switches: true}]
conversions: [{match: s.n.W, formula: 2 * x}]
rules: [{match: "s.*.*", model: random-walk, q: 1, r: 1}]
groups:
  - {match: s, name: sum, model: formula, formula: n.W + door}
  - {match: s, name: rise, model: rate, of: m.Wh}
  - {match: s, name: used, model: meter, of: m.Wh}
  - {match: s, name: ahead, model: forecast, of: m.Wh, horizon: 5s, above: 2000}`)
	if err != nil {
		t.Fatal(err)
	}
	feed := func(f *fleet.Fleet, from, to int) (lines string) {
		for i := from; i < to; i++ {
			payload := fmt.Appendf(nil, `[{"n":"n","u":"W","v":%d},{"n":"m","u":"Wh","v":%d},{"n":"door","vb":%v}]`,
				i%5, min(i%20, 1)*(1000+3*i+i%2), i%7 == 0)
			m := &decode.Message{Sensor: "s", Payload: payload, Received: noon.UnixNano() + int64(i)*1e9}
			f.Process(m, func(r *record.Record) {
				lines += fmt.Sprintf("%d %s %v %.5g %s\n", i, r.Result.Field, r.Result.Status, r.Result.Estimate, r.Result.Unit)
			})
		}
		return lines
	}
	settings := fleet.Settings{Rules: set}
	original, loaded := fleet.New(settings), fleet.New(settings)
	feed(original, 1, 41)
	snapshot := original.Snapshot(true, 1<<20)
	stored := golden(t, "v3/chunk-with-derived.bin", snapshot.Next())
	if err := errors.Join(loaded.Load(stored, fleet.Newest), loaded.Loaded(snapshot.Clock)); err != nil {
		t.Fatal(err)
	}
	want := string(golden(t, "v3/derived.txt", []byte(feed(original, 41, 45))))
	if got := feed(loaded, 41, 45); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestTheHeadOfABlobOpens(t *testing.T) {
	for name, head := range map[string]blobHead{
		"small": {Digest: "f00d", Inline: []byte(`{"v":1,"alerts":{}}`)},
		"large": {Digest: "f00d", Copy: 1780315200000000001, Chunks: 3},
	} {
		today, _ := seal(head)
		var got blobHead
		if err := open(golden(t, "v3/blob-"+name+".json", today), &got); err != nil || !reflect.DeepEqual(got, head) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

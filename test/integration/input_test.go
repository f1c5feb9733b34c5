package integration

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

type deviceCase struct {
	Name, Subject, Payload, Rules string
	At                            time.Time
	Rejected                      bool
	Readings                      []struct {
		Field string
		Value record.Number
		TS    time.Time
	}
}

// check compares records with the case. Live, the broker's time is not the
// case's, so a time that counts from it (shifts) is compared as a difference.
func (c *deviceCase) check(t *testing.T, lines [][]byte) {
	t.Helper()
	var got, want []string
	for _, r := range c.Readings {
		want = append(want, fmt.Sprint(r.Field, "|", r.Value, "|", r.TS.UnixNano()))
	}
	if c.Rejected {
		want = []string{"rejected"}
	}
	for _, line := range lines {
		r, err := record.ParseResult(line)
		if r.Received-r.TS <= int64(time.Minute) && r.Received != c.At.UnixNano() {
			r.TS += c.At.UnixNano() - r.Received
		}
		got = append(got, fmt.Sprint(r.Field, "|", r.Value, "|", r.TS))
		if err != nil {
			got[len(got)-1] = "rejected"
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("%s: got %v, want %v", c.Name, got, want)
	}
}

func TestDeviceMessagesThroughExplainAndLive(t *testing.T) {
	var text []byte
	for _, name := range []string{"messages", "shapes", "texts"} {
		cases, err := os.ReadFile(fielddata.Path(t, "cases/"+name+".jsonl"))
		Must(t, err)
		text = append(text, cases...)
	}
	t.Parallel()
	server, byRules := StartNATS(t), map[string][]deviceCase{}
	for line := range bytes.Lines(text) {
		var c deviceCase
		Must(t, json.Unmarshal(line, &c))
		byRules[c.Rules] = append(byRules[c.Rules], c)
	}
	n := 0
	for rules, cases := range byRules {
		n++
		path := File(t, "rules.yaml", rules)
		p := Attach(t, server.URL(), "off", fmt.Sprint("PIPELINE=p", n), "RULES_FILE="+path)
		p.Worker().AwaitReady()
		for _, c := range cases {
			out := Run(t, nil, c.Payload, "explain", "--subject", c.Subject, "--at", c.At.Format(time.RFC3339),
				"--rules", path).OK(t)
			c.check(t, slices.Collect(bytes.Lines([]byte(out))))
			p.Send(strings.TrimPrefix(c.Subject, "sensors.raw."), c.Payload)
		}
		p.Drain()
		bySeq := map[uint64][][]byte{}
		for _, m := range p.Messages(p.Output) {
			var origin struct{ Seq uint64 }
			Must(t, json.Unmarshal(m.Data, &origin))
			bySeq[origin.Seq] = append(bySeq[origin.Seq], m.Data)
		}
		inputs := p.Inputs()
		for i, c := range cases {
			// Such a key counts only near the broker's time, and the case's time has passed.
			if !strings.HasPrefix(c.Name, "other time key") {
				c.check(t, bySeq[inputs[i].Seq])
			}
		}
	}
}

func TestASourceStream(t *testing.T) {
	t.Parallel()
	server := StartNATS(t)
	p := Attach(t, server.URL(), "off", "SOURCE_STREAM=PLANT")
	_, err := p.JS.CreateStream(t.Context(), jetstream.StreamConfig{
		Name: "PLANT", Subjects: []string{"plant.>", "other.*"}, Duplicates: 100 * time.Millisecond,
	})
	Must(t, err)
	publish := func(subject string) {
		_, err := p.JS.Publish(t.Context(), subject, []byte("1"), jetstream.WithMsgID("reused"))
		Must(t, err)
		time.Sleep(400 * time.Millisecond)
	}
	publish("plant.a.temp")
	contains(t, Run(t, []string{p.Env[0], noDatabase, "INPUT_SUBJECTS=plant.>"}, "", "setup").Stderr, "SOURCE_STREAM")
	a, b := p.Worker().AwaitReady(), p.Worker().AwaitReady()
	publish("other.b")
	publish("plant.*")
	Eventually(t, Patience, func() error {
		return Unless(a.Metric("fleetfilter_results_total")+b.Metric("fleetfilter_results_total") == 3, "not all came")
	})
	all, _ := results(p)
	var sensors []string
	for _, r := range all {
		sensors = append(sensors, r.Sensor)
	}
	equal(t, "sensors", fmt.Sprint(slices.Sorted(slices.Values(sensors))), "[other.b plant.* plant.a.temp]")
}

func TestWriteRoutes(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	off, w := p.Worker().AwaitReady(), p.Worker("INGEST_TOKEN=tok").AwaitReady()
	post := func(w *Worker, path, body string, headers ...string) int {
		request, err := http.NewRequest(http.MethodPost, w.URL+path, strings.NewReader(body))
		Must(t, err)
		for pair := range slices.Chunk(headers, 2) {
			request.Header.Set(pair[0], pair[1])
		}
		response, err := http.DefaultClient.Do(request)
		Must(t, err)
		Must(t, response.Body.Close())
		return response.StatusCode
	}
	zip := func(text string) string {
		var out bytes.Buffer
		z := gzip.NewWriter(&out)
		_, err := z.Write([]byte(text))
		Must(t, errors.Join(err, z.Close()))
		return out.String()
	}
	equal(t, "with no token set", post(off, "/ingest/a", "1", "Authorization", "Bearer "), 404)
	equal(t, "a wrong token", post(w, "/ingest/a", "1", "Authorization", "Bearer no"), 401)
	equal(t, "a bad precision", post(w, "/write?p=tok&precision=days", "m v=1"), 400)
	equal(t, "too large", post(w, "/write?p=tok", zip(strings.Repeat(" ", 33<<20)), "Content-Encoding", "gzip"), 413)
	equal(t, "ingest", post(w, "/ingest/room%201/temp", "21.5", "Authorization", "Bearer tok"), 204)
	equal(t, "v1", post(w, "/write?db=old&u=x&p=tok&precision=m", "m v=2 29671919\nbroken"), 204)
	equal(t, "v2", post(w, "/api/v2/write?bucket=new&precision=s",
		zip(strings.Repeat("air,room=lab temp=3 1780315140\n", 40_000)),
		"Authorization", "Token tok", "Content-Encoding", "gzip"), 204)
	equal(t, "the database is made", post(w, "/query?p=tok", "q=CREATE+DATABASE+%22x%22",
		"Content-Type", "application/x-www-form-urlencoded"), 200)
	equal(t, "a query", post(w, "/query?p=tok&q=SELECT+1", ""), 400)
	equal(t, "a query with no token", post(w, "/query?q=SHOW+DATABASES", ""), 401)
	health, err := http.Get(w.URL + "/health")
	Must(t, err)
	Must(t, health.Body.Close())
	equal(t, "health", health.StatusCode, 200)
	// Wherever the body is cut into messages, a line end inside a string is near.
	equal(t, "v3", post(w, "/api/v3/write_lp?db=three&precision=second",
		strings.Repeat("log msg=\""+strings.Repeat("\nboiler temp=99", 20)+"\",n=1i 1780315140\n", 3000),
		"Authorization", "Bearer tok"), 204)
	equal(t, "a bad format", post(w, "/ingest/r?p=tok", "1", "Fleetfilter-Format", "csv"), 400)
	const readings = `{"sensor":"r","field":"a","ts":1780315140,"value":1}` + "\n" +
		`{"sensor":"r","field":"b","ts":1780315140,"value":9}`
	equal(t, "a format", post(w, "/ingest/r?p=tok", readings, "Fleetfilter-Format", "readings"), 204)
	equal(t, "a precision", post(w, "/ingest/p?p=tok", "m v=2 29671919", "Fleetfilter-Precision", "m"), 204)
	all, rejections := results(p)
	seen := map[string]int{}
	for _, r := range all {
		seen[fmt.Sprint(r.Sensor, " ", r.Field, " ", r.TS == 1780315140e9)]++
	}
	equal(t, "results", fmt.Sprint(seen), "map[new air.room=lab.temp true:40000 old m.v true:1 p m.v true:1 r a "+
		"true:1 r b true:1 room%201.temp  false:1 three log.n true:3000]")
	equal(t, "the bad line", rejections[0].Payload, "broken")
	p.NATS.Kill()
	equal(t, "with NATS down", post(w, "/ingest/a?p=tok", "1"), 503)
}

func TestRowsAreTheSameThroughTheSinksShortcut(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Worker().AwaitReady()
	for range 5 { // Large commits take the shortcut.
		p.Feed(Walks(20, 1), 2000)
		p.Send("bad\xff", "\xff\xfe\x80")
		p.Feed(Walks(20, 1), 2000)
	}
	checker.Verify(p)
}

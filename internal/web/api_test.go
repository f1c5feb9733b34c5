package web_test

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"mime"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"fleetfilter/internal/record"
	"fleetfilter/internal/web"
	. "fleetfilter/test/testbed"
)

// The readings of these tests lie in this span.
const (
	firstTime = 1780315140
	span      = "&from=1780315140&to=1780315200"
)

type fleetPage struct {
	Series, Matched int
	Rows            []record.Name
	Next            string
}

type chart struct{ TS, Low, Estimate []float64 }

type rejections struct {
	Rejections []struct {
		Sensor, Payload string
		Count           int
	}
}

// sendReading sends a reading of the sensor "device". The field is a key in its JSON, and so can be any text.
func sendReading(p *Pipeline, field string, second int, value float64) {
	p.T.Helper()
	payload, err := json.Marshal(map[string]any{"ts": firstTime + second, field: value})
	Must(p.T, err)
	p.Send("device", string(payload))
}

func TestABadParameterIsRefusedAndNamed(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	s.attach(t, noDatabase)
	for path, text := range map[string]string{
		"/api/fleet?limit=0":                "limit must be",
		"/api/fleet?limit=201":              "limit must be",
		"/api/fleet?limit=NaN":              "limit must be",
		"/api/fleet?limit=many":             "limit must be",
		"/api/fleet?sort=size":              "sort must be",
		"/api/fleet?flag=red":               "flag must be",
		"/api/fleet?after=x":                "after must be",
		"/api/series":                       "sensor is needed",
		"/api/live":                         "sensor is needed",
		"/api/history":                      "sensor is needed",
		"/api/history.csv":                  "sensor is needed",
		"/api/history?sensor=a&from=2&to=1": "from must not be after to",
		"/api/history?sensor=a&to=1e30":     "to must be",
		"/api/refilter?sensor=a&q=-1":       "q must be",
		"/api/rejections?hours=-1":          "hours must be",
	} {
		s.get(t, path).want(t, http.StatusBadRequest, text)
	}
	s.get(t, "/api/series?sensor="+strings.Repeat("a", record.MaxName+1)).want(t, http.StatusBadRequest, "at most")
}

func TestWithoutADatabaseTheFleetComesInPagesAndHistoryIsRefused(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	p := s.attach(t, noDatabase)
	p.Feed(Walks(5, 1), 5)
	p.Drain()
	var names []string
	after := ""
	for range 3 {
		page := getJSON[fleetPage](t, s, "/api/fleet?sort=name&limit=2&after="+url.QueryEscape(after))
		equal(t, "series", page.Series, 5)
		for _, row := range page.Rows {
			names = append(names, row.Sensor)
		}
		after = page.Next
	}
	equal(t, "the pages", strings.Join(names, " "), "sim.0 sim.1 sim.2 sim.3 sim.4")
	equal(t, "the page after the last", after, "")
	equal(t, "matches of a search", getJSON[fleetPage](t, s, "/api/fleet?search=SIM.3").Matched, 1)

	Eventually(t, Patience, func() error {
		found := getJSON[struct{ Series *record.Name }](t, s, "/api/series?sensor=sim.3").Series
		return Unless(found != nil && found.Sensor == "sim.3", "got the series %v", found)
	})
	s.get(t, "/api/series?sensor=unknown").want(t, http.StatusOK, `{"series":null}`)
	s.get(t, "/api/status").want(t, http.StatusOK, `"database":false`)
	for _, path := range []string{"/api/history", "/api/history.csv", "/api/refilter", "/api/rejections"} {
		s.get(t, path+"?sensor=sim.0").want(t, http.StatusServiceUnavailable, "no history")
	}
}

func TestAClientFollowsASeriesAndGetsOnlyItsResults(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	p := s.attach(t, noDatabase)
	// The route gives NATS one second to confirm the subscription, so a client may have to ask again.
	var response *http.Response
	Eventually(t, Patience, func() (err error) {
		response, err = client.Get(s.url + "/api/live?sensor=device&field=t") //nolint:bodyclose // Both ways close it.
		if err != nil || response.StatusCode == http.StatusOK {
			return err
		}
		_ = response.Body.Close()
		return fmt.Errorf("the route answers %s", response.Status)
	})
	defer response.Body.Close()
	equal(t, "the type", response.Header.Get("Content-Type"), "text/event-stream")

	// The results of this sensor have the same subject as those of the series that is followed.
	other := p.Send("device.t", "1")
	p.Drain()
	sendReading(p, "t", 0, 2)
	line, err := bufio.NewReader(response.Body).ReadString('\n')
	Must(t, err)
	result, err := record.ParseResult([]byte(strings.TrimSpace(strings.TrimPrefix(line, "data: "))))
	Must(t, err)
	equal(t, "the first event is of a later message", result.Seq > other, true)
	equal(t, "its value", result.Value, 2)
}

func TestReadingsAreStoredAndTheHistoryRoutesGiveThemBack(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	p := s.attach(t)
	sendReading(p, "t", 0, 20)
	sendReading(p, "t", 1, 22)
	sendReading(p, "t", 100, 21)
	sendReading(p, "other", 0, 5)
	p.AwaitRows(4)
	const series = "?sensor=device&field=t" + span

	history := getJSON[chart](t, s, "/api/history"+series)
	equal(t, "the values", fmt.Sprint(history.Low), "[20 22]")
	equal(t, "the first time", history.TS[0], firstTime)
	// With q = 0.01 and r = 1, the second reading has the gain 1.01 / 2.01.
	isRight := math.Abs(history.Estimate[1]-(20+2*1.01/2.01)) < 1e-9
	Must(t, Unless(isRight, "the estimates are %v", history.Estimate))

	// With no process noise, the estimate is the mean.
	refiltered := getJSON[chart](t, s, "/api/refilter"+series+"&q=0&r=1")
	equal(t, "the estimates under another rule", fmt.Sprint(refiltered.Estimate), "[20 21]")
	s.get(t, "/api/history.csv"+series).want(t, http.StatusOK, "\ndevice,t,2026-06-01T11:59:01Z,22,")
}

func TestNamesAndPayloadsThatLookLikeCodeComeBackAsText(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{})
	p := s.attach(t)
	texts := []string{`<b>bold</b>`, `it's`, `x' OR '1'='1`, `back\`, `what? $1 @p {a:String}`, `say "a", b`}
	for i, text := range texts {
		sendReading(p, text, 0, float64(i))
	}
	const markup = "<script>alert(1)</script>"
	p.Send("<i>it's", markup)
	p.AwaitRows(len(texts) + 1)

	for i, text := range texts {
		page := getJSON[fleetPage](t, s, "/api/fleet?search="+url.QueryEscape(text))
		equal(t, "the series found", fmt.Sprint(page.Rows), fmt.Sprint([]record.Name{{Sensor: "device", Field: text}}))

		series := "?sensor=device&field=" + url.QueryEscape(text) + span
		history := getJSON[chart](t, s, "/api/history"+series)
		equal(t, "the values of "+text, fmt.Sprint(history.Low), fmt.Sprint([]int{i}))

		download := s.get(t, "/api/history.csv"+series)
		rows, err := csv.NewReader(strings.NewReader(download.body)).ReadAll()
		Must(t, err)
		equal(t, "lines of CSV", len(rows), 2)
		equal(t, "the field in the CSV", rows[1][1], text)
		_, parameters, err := mime.ParseMediaType(download.header.Get("Content-Disposition"))
		Must(t, err)
		equal(t, "the file's name", parameters["filename"], "device."+text+".csv")
	}

	found := getJSON[rejections](t, s, "/api/rejections?search="+url.QueryEscape("<i>it's")).Rejections
	equal(t, "the rejections found", fmt.Sprint(found), "[{<i>it's "+markup+" 1}]")
	found = getJSON[rejections](t, s, "/api/rejections?search="+url.QueryEscape(`x') > 0 OR ('1`)).Rejections
	equal(t, "rejections that match a piece of SQL", len(found), 0)
	for _, path := range []string{"/api/fleet", "/api/rejections"} {
		body := s.get(t, path).body
		Must(t, Unless(!strings.Contains(body, "<"), "%s has markup that is not escaped: %s", path, body))
	}
}

package notify

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

func nothingActive(context.Context) ([]listing.Active, error) { return nil, nil }

func newAlertmanager(address string, active ActiveEvents) *alertmanager {
	store := state.Store{Broker: broker.New(nil, "sensors")}
	return AlertmanagerFollowers([]string{address}, store, nil, active, nil)[0].Receiver.(*alertmanager)
}

func TestOnlyTheLastEventOfAnAlertIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2000, 2, 1, 0, 0, 0, 0, time.UTC)))
		alerts, _ := newAlertmanager("", nothingActive).alertsIn([]broker.Message{
			eventAt(1, "high", "firing"), eventAt(2, "silent", "resolved"), {Subject: anEvent, Data: []byte("junk")},
			eventAt(4, "silent", "firing"), eventAt(5, "high", "resolved"),
		})
		times := map[string]string{}
		for _, a := range alerts {
			name := a.Labels["alertname"]
			times[name] += a.StartsAt.UTC().Format(time.DateTime) + " to " + a.EndsAt.UTC().Format(time.DateTime)
			Equal(t, "labels", a.Labels, map[string]string{
				"alertname": name, "pipeline": "sensors", "sensor": "boiler", "field": "temp", "series": "boiler.temp",
			})
			Equal(t, "annotations", a.Annotations, map[string]string{"summary": `boiler.temp: it is "hot"`})
		}
		Equal(t, "times", times, map[string]string{
			"high":   "1999-06-01 12:00:00 to 1999-06-01 12:00:00",
			"silent": "1999-06-01 12:00:00 to 2000-02-01 01:00:00",
		})
	})
}

func TestRefreshesAreFrequentAtFirstAndThenComeTwiceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var seconds []float64
		a := newAlertmanager("", func(context.Context) ([]listing.Active, error) {
			seconds = append(seconds, time.Since(began).Seconds())
			return nil, nil
		})
		for range 100 {
			_, err := a.Take(t.Context(), nil)
			Must(t, err)
			time.Sleep(time.Second)
		}
		Equal(t, "refreshes", seconds, []float64{0, 1, 4, 11, 26, 56, 86})
	})
}

// namesIn returns the names of the alerts in each request so far.
func namesIn(t *testing.T, bodies chan string) (requests [][]string) {
	for len(bodies) > 0 {
		var alerts []struct{ Labels struct{ Alertname string } }
		Must(t, json.Unmarshal([]byte(<-bodies), &alerts))
		var names []string
		for _, a := range alerts {
			names = append(names, a.Labels.Alertname)
		}
		requests = append(requests, names)
	}
	return requests
}

func TestARefreshRepeatsWhatWasLatelyResolvedBeforeWhatIsFiring(t *testing.T) {
	address, bodies := listen(t, always(http.StatusOK))
	a := newAlertmanager(address, func(context.Context) ([]listing.Active, error) {
		return []listing.Active{{Kind: "stuck"}}, nil
	})
	events := []broker.Message{eventAt(1, "high", "resolved")}
	Equal(t, "the outcome", outcomeOf(a.Take(t.Context(), events)), "1 taken")
	Equal(t, "requests", namesIn(t, bodies), [][]string{{"high"}, {"high"}, {"stuck"}})

	for key, old := range a.resolved {
		old.sent = old.sent.Add(-6 * time.Minute)
		a.resolved[key] = old
	}
	Must(t, a.refresh(t.Context()))
	Equal(t, "requests six minutes later", namesIn(t, bodies), [][]string{{"stuck"}})
}

func TestARequestThatIsTooLargeIsHalvedUntilTheCauseIsAlone(t *testing.T) {
	address, bodies := listen(t, func(body []byte) int {
		if bytes.Contains(body, []byte("huge")) {
			return http.StatusRequestEntityTooLarge
		}
		return http.StatusOK
	})
	events := []broker.Message{
		eventAt(1, "a", "firing"), eventAt(2, "b", "firing"), eventAt(3, "c", "firing"), eventAt(4, "huge", "firing"),
	}
	Equal(t, "the outcome", outcomeOf(newAlertmanager(address, nothingActive).Take(t.Context(), events)), "4 set aside")
	Equal(t, "requests", namesIn(t, bodies),
		[][]string{{"huge", "c", "b", "a"}, {"huge", "c"}, {"huge"}, {"c"}, {"b", "a"}})
}

func TestAnAlertmanagerThatIsDownTakesNothing(t *testing.T) {
	address, _ := listen(t, always(http.StatusServiceUnavailable))
	taken, err := newAlertmanager(address, nothingActive).Take(t.Context(), []broker.Message{eventAt(1, "a", "firing")})
	Equal(t, "the outcome", outcomeOf(taken, err), "0 taken, to be tried again")
}

func TestARefusedRefreshIsAProblemUntilOneIsTakenWhole(t *testing.T) {
	var status atomic.Int32
	status.Store(http.StatusBadRequest)
	address, bodies := listen(t, func([]byte) int { return int(status.Load()) })
	a := newAlertmanager(address, func(context.Context) ([]listing.Active, error) {
		return []listing.Active{{Kind: "stuck"}}, nil
	})
	a.remember(anEvent, "high", a.alertOf(listing.Active{Kind: "high"}, time.Now()))
	s := stintOf(&Follower{Name: "test", Board: &health.Board{}, Receiver: a})
	problemsAfter := func(messages ...broker.Message) string {
		done, err := s.call(t.Context(), messages)
		Must(t, err)
		Equal(t, "messages that are done", done, len(messages))
		return strings.Join(s.Board.Problems(), "; ")
	}
	const want = "delivering to test: it refuses alerts that are sent again: the answer is 400 Bad Request"
	problems := problemsAfter()
	Must(t, Unless(strings.HasPrefix(problems, want), "the problems are %q", problems))
	Equal(t, "requests", namesIn(t, bodies), [][]string{{"high"}, {"stuck"}})

	status.Store(http.StatusOK)
	a.pause = time.Hour
	Equal(t, "problems after an event is taken", problemsAfter(eventAt(1, "low", "firing")), problems)
	a.pause = 0
	Equal(t, "problems after a whole refresh", problemsAfter(), "")
}

package notify

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

// listen starts a receiver of posts, and returns its URL and the bodies that it gets.
func listen(t *testing.T, statusFor func(body []byte) int) (string, chan string) {
	bodies := make(chan string, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil || r.Method != http.MethodPost || r.Header.Get("Content-Type") != "application/json" {
			t.Errorf("got a %s with %v (%v)", r.Method, r.Header, err)
		}
		bodies <- string(body)
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(statusFor(body))
	}))
	t.Cleanup(server.Close)
	return server.URL, bodies
}

func always(status int) func([]byte) int { return func([]byte) int { return status } }

func outcomeOf(taken int, err error) string {
	switch {
	case errors.As(err, new(Refusal)):
		return fmt.Sprint(taken, " set aside")
	case err != nil:
		return fmt.Sprint(taken, " taken, to be tried again")
	}
	return fmt.Sprint(taken, " taken")
}

func TestAWebhooksAnswerDecidesWhatBecomesOfAnEvent(t *testing.T) {
	events := []broker.Message{eventAt(1, "high", "firing"), eventAt(2, "high", "resolved")}
	for want, statuses := range map[string][]int{
		"1 taken":                    {200, 202, 204},
		"1 set aside":                {400, 413, 415, 422},
		"0 taken, to be tried again": {302, 307, 401, 404, 429, 500, 503},
	} {
		for _, status := range statuses {
			address, bodies := listen(t, always(status))
			Equal(t, fmt.Sprint("after ", status), outcomeOf(Webhook{URL: address}.Take(t.Context(), events)), want)
			Equal(t, "requests", len(bodies), 1)
			Equal(t, "the body", <-bodies, string(events[0].Data))
		}
	}
}

func TestAWebhookGetsItsTemplateAndNothingThatIsNoEvent(t *testing.T) {
	address, bodies := listen(t, always(http.StatusOK))
	body, err := ParseBody(`{"text":"{{.pipeline}} {{.series}} {{.kind}} {{.state}}: {{.detail}}",`+
		`"at":"{{.ts}}","numbers":[{{.value}},{{.estimate}},{{.seq}},{{.idx}}]}`, "sensors")
	Must(t, err)
	hook := Webhook{URL: address, Body: body}
	for _, m := range []broker.Message{{Subject: anEvent, Data: []byte("junk")}, eventAt(2, "high", "firing")} {
		Equal(t, "the outcome", outcomeOf(hook.Take(t.Context(), []broker.Message{m})), "1 taken")
	}
	Equal(t, "requests", len(bodies), 1)
	Equal(t, "the body", <-bodies, `{"text":"sensors boiler.temp high firing: it is \"hot\"",`+
		`"at":"1999-06-01T11:59:00Z","numbers":[98.5,null,41,2]}`)
}

package notify

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestAnAnswerIsShownWithoutTheSecretsThatItRepeats(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusBadRequest)
		login := r.Header.Get("Authorization")
		fmt.Fprint(w, "no such hook: ", r.URL, r.URL.Path, r.URL.Query(), login, " hush-in-body")
	}))
	defer server.Close()
	address := strings.Replace(server.URL, "//", "//me:hush@", 1) + "/v1/hush%20path?token=hush%2Bquery"
	err := post(t.Context(), address, nil, []string{"hush-in-body"})
	const login = "bWU6aHVzaA"
	if text := err.Error(); !strings.Contains(text, "no such hook") || strings.Contains(text, "hush") ||
		strings.Contains(text, login) || !isAboutContent(err) {
		t.Errorf("got %v", err)
	}
}

func TestRetryAfter(t *testing.T) {
	now := time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	for header, want := range map[string]time.Duration{
		"": 0, "7": 7 * time.Second, "-1": 0, "soon": 0, "18446744073709551615": time.Hour,
		"Mon, 01 Jun 2026 12:02:00 GMT": 2 * time.Minute, "Mon, 01 Jun 2026 11:00:00 GMT": 0,
	} {
		if got := retryAfter(header, now); got != want {
			t.Errorf("%q gives %v, and not %v", header, got, want)
		}
	}
}

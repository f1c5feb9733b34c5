package web

import (
	"crypto/subtle"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fleetfilter/internal/embedded"
)

var errForeignHost = problem{http.StatusForbidden, "the Host header is not a loopback name; add it to HTTP_HOSTS"}

// isOwnHost guards against a page elsewhere, which can point its own host name at our address and would then read ours.
func (s *Server) isOwnHost(r *http.Request) bool {
	host := (&url.URL{Host: r.Host}).Hostname()
	return embedded.IsLoopback(strings.ToLower(host)) || slices.ContainsFunc(s.Hosts, func(own string) bool {
		return strings.EqualFold(strings.TrimSpace(own), host)
	})
}

// guard lets through those who may see the fleet.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case s.Token != "" && !hasToken(r, s.Token):
			w.Header().Set("WWW-Authenticate", `Basic realm="fleetfilter: any name, and HTTP_TOKEN as the password"`)
			fail(w, problem{http.StatusUnauthorized, "HTTP_TOKEN is needed, as a bearer token or a password"})
		case s.Token != "" || s.loopback || s.Public:
			next.ServeHTTP(w, r)
		case len(s.Hosts) == 0:
			fail(w, problem{
				http.StatusForbidden, "beyond loopback the dashboard needs HTTP_TOKEN, HTTP_HOSTS or HTTP_PUBLIC=true",
			})
		case !s.isOwnHost(r):
			fail(w, errForeignHost)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// hasToken takes a token in each place where browsers and InfluxDB's clients put one.
func hasToken(r *http.Request, want string) bool {
	_, header, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	_, afterUser, _ := strings.Cut(header, ":")
	_, password, _ := r.BasicAuth()
	found := 0
	for _, got := range []string{header, afterUser, password, r.URL.Query().Get("p")} {
		found |= subtle.ConstantTimeCompare([]byte(got), []byte(want))
	}
	return found == 1
}

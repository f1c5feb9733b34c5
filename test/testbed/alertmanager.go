package testbed

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Installed returns the path of the first of some programs that is installed, and fails the test if none is.
func Installed(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("this test needs %s, which is not on the PATH", names[0])
	return ""
}

// Alertmanager is a real one, with no cluster.
type Alertmanager struct {
	*Process
	URL string
}

// StartAlertmanager starts one that notifies nobody.
func StartAlertmanager(t testing.TB) *Alertmanager {
	addr := Addr(Port())
	config := File(t, "alertmanager.yml", "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
	program := Installed(t, "prometheus-alertmanager", "alertmanager")
	return &Alertmanager{URL: "http://" + addr, Process: Start(t, nil, program, "--config.file="+config,
		"--storage.path="+t.TempDir(), "--web.listen-address="+addr, "--cluster.listen-address=")}
}

// Await waits until the active alerts are just these, each as its name and its series.
func (a *Alertmanager) Await(want ...string) {
	a.t.Helper()
	Eventually(a.t, Patience, func() error {
		response, err := http.Get(a.URL + "/api/v2/alerts")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		var alerts []struct{ Labels map[string]string }
		if err := json.NewDecoder(response.Body).Decode(&alerts); err != nil {
			return err
		}
		var got []string
		for _, alert := range alerts {
			got = append(got, alert.Labels["alertname"]+" "+alert.Labels["series"])
		}
		slices.Sort(got)
		return Unless(slices.Equal(got, want), "Alertmanager has [%s]", strings.Join(got, ", "))
	})
}

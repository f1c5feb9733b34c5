package testbed

import (
	"encoding/json"
	"maps"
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
		labels, err := a.Labels()
		got := slices.Sorted(maps.Keys(labels))
		return Unless(err == nil && slices.Equal(got, want), "Alertmanager has [%s] (%v)", strings.Join(got, ", "), err)
	})
}

// Labels returns those of each alert, by its name and series. A second alert of the same two gets a "+" after them.
func (a *Alertmanager) Labels() (map[string]map[string]string, error) {
	response, err := http.Get(a.URL + "/api/v2/alerts")
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var alerts []struct{ Labels map[string]string }
	err = json.NewDecoder(response.Body).Decode(&alerts)
	byAlert := map[string]map[string]string{}
	for _, alert := range alerts {
		name := alert.Labels["alertname"] + " " + alert.Labels["series"]
		for byAlert[name] != nil {
			name += "+"
		}
		byAlert[name] = alert.Labels
	}
	return byAlert, err
}

//go:build deploy

package deploy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

type target struct{ Expr, RawSQL string }

type board struct {
	Panels      []struct{ Targets []target }
	Annotations struct{ List []struct{ Target target } }
	Templating  struct {
		List []struct{ Type, Name, Query string }
	}
}

// load also checks that the file is what `make grafana` writes.
func load(t *testing.T, name string) (b board, targets []target) {
	fresh := t.TempDir()
	generate := exec.Command("go", "run", ".", fresh)
	generate.Dir = filepath.Join(Root(), "deploy", "grafana", "generate")
	output, err := generate.CombinedOutput()
	Must(t, Unless(err == nil, "the generator failed: %v\n%s", err, output))
	want, _ := os.ReadFile(filepath.Join(fresh, name))
	got, err := os.ReadFile(filepath.Join(Root(), "deploy", "grafana", name))
	Must(t, Unless(err == nil && string(got) == string(want), "%s is out of date; run make grafana", name))
	Must(t, json.Unmarshal(got, &b))
	for _, panel := range b.Panels {
		targets = append(targets, panel.Targets...)
	}
	for _, annotation := range b.Annotations.List {
		targets = append(targets, annotation.Target)
	}
	return b, targets
}

const alertRules = `alerts: [{name: high, match: ">", above: 20}]`

func TestEachQueryOfTheHealthDashboardHasData(t *testing.T) {
	b, targets := load(t, "health.json")
	broker := StartMosquitto(t)
	p := New(t, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=a")
	w := p.Worker().AwaitReady()
	address := Addr(Port())
	config := fmt.Sprintf("scrape_configs: [{job_name: plant, scrape_interval: 500ms, "+
		"static_configs: [{targets: [%q]}]}]", strings.TrimPrefix(w.URL, "http://"))
	Start(t, nil, Installed(t, "prometheus"), "--config.file="+File(t, "prometheus.yml", config),
		"--storage.tsdb.path="+t.TempDir(), "--web.listen-address="+address)
	variable := regexp.MustCompile(`^label_values\((\w+), (\w+)\)$`).FindStringSubmatch(b.Templating.List[1].Query)
	targets = append(targets, target{Expr: fmt.Sprintf(`%s{%s="plant"}`, variable[1], variable[2])})
	device := ConnectMQTT(t, broker.URL())
	for _, q := range targets {
		query := strings.NewReplacer("$job", "plant", "$__rate_interval", "1m").Replace(q.Expr)
		Eventually(t, Patience, func() error {
			device.Send("a", "1\nrubbish")
			response, err := http.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(query))
			if err != nil {
				return err
			}
			defer response.Body.Close()
			var answer struct {
				Data struct{ Result []struct{ Value []any } }
			}
			err = json.NewDecoder(response.Body).Decode(&answer)
			hasData := len(answer.Data.Result) > 0 && answer.Data.Result[0].Value[1] != "NaN"
			return Unless(hasData, "%s gives nothing (%s, %v)", query, response.Status, err)
		})
	}
}

// The test expands variables and macros as the documentation of Grafana and of its ClickHouse plugin describes them.
func TestEachQueryOfTheFleetDashboardHasRows(t *testing.T) {
	b, targets := load(t, "fleet.json")
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", alertRules))
	p.Worker()
	for i := range 30 {
		p.Send(`o'dd\`, fmt.Sprintf(`{"'\\":%d}`, 30+i%2))
	}
	p.Drain()
	now := time.Now().Unix()
	inRange := fmt.Sprintf("$1 >= toDateTime(%d) AND $1 <= toDateTime(%d)", now-3600, now+1)
	values := []string{"$__interval_s", "10"}
	run := func(query string) string {
		query = regexp.MustCompile(`\$__timeFilter\((\w+)\)`).ReplaceAllString(query, inRange)
		rows := p.Run("sql", strings.NewReplacer(values...).Replace(query))
		Must(t, Unless(rows != "", "no rows for %s", query))
		return rows
	}
	for _, variable := range b.Templating.List[1:] {
		value, _, _ := strings.Cut(run(variable.Query), "\t")
		values = append(values, "${"+variable.Name+":sqlstring}", "'"+value+"'")
	}
	for _, q := range targets {
		run(q.RawSQL)
	}
}

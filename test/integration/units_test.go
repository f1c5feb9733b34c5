package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

const unitRules = `conversions:
  - {match: tank.level, formula: (x - 4) / 16 * 2.5, unit: m}
  - {match: mains, unit: kWh}
groups:
  - {match: mains, name: energy, model: meter, of: value}
  - {name: ahead, model: forecast, of: tank.level, horizon: 1h}
`

func TestUnitsReachTheTablesAndTheDashboard(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", unitRules))
	w := p.Worker().AwaitReady()
	p.Send("plain", "1")
	p.AwaitRows(1)
	p.Send("tank", `{"level":12}`)
	p.Send("mains", "100")
	p.Send("probe", `[{"n":"t","u":"Cel","v":3}]`)
	p.AwaitRows(9)
	const want = "ahead\t\t1.25\tm\t-1\nmains\t\t100\tkWh\t-1\nmains\tenergy.total\t0\tkWh\t-1\nplain\t\t1\t\t-1\n" +
		"probe\tt.Cel\t3\tCel\t-1\ntank\tlevel\t1.25\tm\t12\n"
	for _, table := range []string{"readings", "latest"} {
		equal(t, table, p.Run("sql", "SELECT sensor, field, estimate, unit, ifNull(raw, -1) FROM "+table+
			" WHERE status = 'ok' ORDER BY 1, 2"), want)
	}
	_, body := w.Get("/api/series?sensor=tank&field=level")
	equal(t, body, strings.Contains(body, `"unit":"m"`) && strings.Contains(body, `"horizon":3600,"estimate":1.25`), true)
	_, body = w.Get("/api/history.csv?sensor=tank&field=level&from=0&to=4000000000")
	equal(t, body, strings.Contains(body, ",status,unit,raw\n") && strings.HasSuffix(body, ",ok,m,12\n"), true)
}

func TestLabelsAreInSQLInTheListAndInEvents(t *testing.T) {
	t.Parallel()
	h := startHook(t, func(http.ResponseWriter, string) bool { return false })
	manager := StartAlertmanager(t)
	p := New(t, "WEBHOOK_URL="+h.url, "ALERTMANAGER_URL="+manager.URL, "RULES_FILE="+File(t, "rules.yaml",
		"rules: [{match: '>', model: ema, alpha: 1}]\n"+
			"alerts: [{name: high, match: '>', above: 20, judge: value, labels: {team: own}}]"))
	w := p.Worker().AwaitReady()
	store := func(rows string) {
		var many strings.Builder // These take several chunks.
		for i := range 30_000 {
			fmt.Fprintf(&many, "other%d;a place with a long name;%d\r\n", i, i)
		}
		p.Run("labels", File(t, "labels.csv", "Sensor;site;Room name;team;series\r\n"+rows+many.String()))
	}
	store("a;hamburg;K\xfcche;x;y\r\nb;ulm\r\n")
	equal(t, "the view", p.Run("sql", "SELECT labels['Room name'], labels['site'] FROM sensors WHERE sensor = 'a'"),
		"Küche\thamburg\n")
	printed := p.Run("labels")
	equal(t, "the start of the table", printed[:66], "sensor,site,Room name,team,series\na,hamburg,Küche,x,y\nb,ulm,,,\not")
	mistake := Run(t, p.Env, "", "labels", File(t, "wrong.csv", "sensor,site\na,x\na,y\n"))
	equal(t, mistake.Stderr, strings.Contains(mistake.Stderr, "lines 2 and 3") && p.Run("labels") == printed, true)

	p.Send("a", "25")
	p.Send("b", "5")
	h.await(t, Patience, `"labels":{"Room name":"Küche","site":"hamburg","team":"own"}`)
	var page struct {
		Rows []struct{ Labels map[string]string }
	}
	_, body := w.Get("/api/fleet?label=site:hamburg")
	Must(t, json.Unmarshal([]byte(body), &page))
	equal(t, body, len(page.Rows) == 1 && page.Rows[0].Labels["site"] == "hamburg", true)

	// The alert keeps its labels through an edit and a crash, and gets the new ones when it fires again.
	siteOfAlert := func() string {
		manager.Await("high a")
		labels, err := manager.Labels()
		Must(t, err)
		return labels["high a"]["site"] + " " + labels["high a"]["Room_name"] + " " + labels["high a"]["series"]
	}
	equal(t, "the first alert", siteOfAlert(), "hamburg Küche a")
	store("a;kiel;hall\r\n")
	w.Restart()
	p.Send("b", "25")
	manager.Await("high a", "high b")
	p.Send("a", "5")
	p.Send("b", "5")
	manager.Await()
	p.Send("a", "25")
	equal(t, "the second alert", siteOfAlert(), "kiel hall a")
	equal(t, "the rows", p.Run("sql", "SELECT count(), (SELECT count() FROM sensors) FROM sensor_labels"), "30002\t30001\n")

	p.Run("sql", "TRUNCATE TABLE sensor_labels")
	Eventually(t, Patience, func() error {
		return Unless(p.Run("sql", "SELECT count() FROM sensors") == "30001\n", "the worker has not mended the view")
	})
}

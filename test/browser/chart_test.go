//go:build browser

package browser

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "fleetfilter/test/testbed"
)

const june = 1780272000 // 2026-06-01 00:00 UTC

// replay stores a file's readings, whose row gives all its columns after the time.
func replay(p *Pipeline, sensor, header string, start, step, rows int, row func(i int) string) Output {
	var file strings.Builder
	fmt.Fprintln(&file, "ts,"+header)
	for i := range rows {
		fmt.Fprintf(&file, "%d,%s\n", start+step*i, row(i))
	}
	out := Run(p.T, p.Env, "", "replay", File(p.T, sensor+".csv", file.String()))
	out.OK(p.T)
	p.Drain()
	return out
}

func (b tab) pointAtChart() {
	b.t.Helper()
	box, err := chromedp.Run(b.ctx, chromedp.Evaluate[map[string]float64](`{
		const plot = document.querySelector(".u-over");
		plot.scrollIntoView({ block: "center" });
		plot.getBoundingClientRect().toJSON() }`))
	Must(b.t, err)
	b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, box["x"]+box["width"]/2, box["y"]+50))
}

func TestAChartShowsItsNumbersWholeAndItsLimitsAnywhere(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", `conversions: [{match: s.plain, unit: bar}]
alerts: [{name: far, match: s.plain, above: 900, below: -900}]`))
	w, b := p.Worker().AwaitReady(), open(t)
	levels := map[string][2]float64{
		"large": {12346600, 40}, "tiny": {2e-6, 1e-8}, "lat": {48.137154, 2e-6}, "huge": {-3e18, 1e15}, "plain": {20, 0.5},
	}
	rng := rand.New(rand.NewPCG(1, 1))
	replay(p, "s", "large,tiny,lat,huge,plain", june, 60, 200, func(int) (row string) {
		for _, field := range []string{"large", "tiny", "lat", "huge", "plain"} {
			row += fmt.Sprintf(",%.13g", levels[field][0]+levels[field][1]*rng.NormFloat64())
		}
		return row[1:]
	})
	for field, level := range levels {
		b.visit(w, "series?sensor=s&field="+field)
		b.await(fmt.Sprintf(`axis().length > 2 && new Set(axis()).size === axis().length &&
			axis().every((v) => Math.abs(v - %v) < 12 * %v) && drawn().every((t) => t.left >= 0)`, level[0], level[1]))
	}

	// This range ends at midnight, so a date stands at the right edge.
	b.liveIn("UTC")
	b.visit(w, fmt.Sprintf("series?sensor=s&field=plain&from=%d&to=%d", june, june+86400))
	b.await(`drawn().some((t) => t.text === "2026-06-02") &&
		drawn().every((t) => t.right <= document.querySelector("canvas").width)`)

	b.visit(w, "series?sensor=s&field=plain")
	b.await(`drawn().some((t) => t.text === "↑ far 900") && drawn().some((t) => t.text === "↓ far -900")`)
	b.awaitText("fires above 900\u00a0bar or below -900\u00a0bar")
	b.pointAtChart()
	b.await(`/95% band\s*\d\d\.\d{1,3} to \d\d\.\d{1,3}\sbar/.test(document.querySelector(".u-legend").innerText)`)

	b.tabTo("Add a series to the chart")
	b.press(" s.lar ")
	b.use("+ s.large")
	b.await(inked("series0"))
	b.await(`axis().some((v) => v > 12e6) && axis().some((v) => v < 30)`) // Each unit has its axis.
	b.do(chromedp.Reload())
	b.use("s.large ×")
	b.await("!" + inked("series0"))

	for _, width := range []int64{1200, 380} {
		b.do(chromedp.EmulateViewport(width, 700))
		b.visit(w, "series?sensor=s&field=plain")
		b.await(inked("accent"))
		b.tabTo("q, in powers of ten")
		b.press(kb.ArrowRight)
		b.await(inked("other"))
		b.await(`document.querySelector("[type=range]").getBoundingClientRect().bottom -
			document.querySelector("canvas").getBoundingClientRect().top < innerHeight`)
	}
	b.run(`addEventListener("copy", () => (window.copied = getSelection().toString()))`)
	b.use("Copy the rule")
	b.await(`window.copied.includes('match: "s.plain"') && document.activeElement.innerText === "Copied"`)
}

func TestATrackShowsItsWholeWayAndAFusionEachMember(t *testing.T) {
	t.Parallel()
	rules := File(t, "rules.yaml", `groups:
  - {match: van, name: gps, model: track}
  - {name: both, model: fuse, of: [a.x, b.x]}`)
	p := New(t, "RULES_FILE="+rules)
	w, b := p.Worker().AwaitReady(), open(t)
	rng := rand.New(rand.NewPCG(2, 2))
	const fixes, glitches = 4500, 9
	replay(p, "van", "lat,lon", june, 1, fixes, func(i int) string {
		if i%(fixes/glitches) == 251 {
			return "0,0"
		}
		return fmt.Sprintf("%.7f,%.7f", 50+float64(i)*1e-4+1e-5*rng.NormFloat64(), 8+1e-5*rng.NormFloat64())
	})
	b.visit(w, "series?sensor=van&field=gps.speed")
	b.await(`axis().length > 2 && axis().every((v) => v > -15 && v < 30)`) // It drives at 11 m/s.
	b.await(fmt.Sprintf(`document.querySelector(".outliers").getAttribute("d").split("M").length === %d`, glitches+1))
	b.awaitText("The bar is 10 km")
	b.use("Zoom in")
	b.run("window.zoomed = address().from")
	b.use("gps.heading")
	b.await(`document.querySelector("h1").innerText === "van.gps.heading" && address().from === zoomed`)
	b.use("van.lat")
	b.await(`document.querySelector("h1").innerText === "van.lat" && address().from === zoomed`)
	b.use("van.gps.lat")
	b.await(`document.querySelector("h1").innerText === "van.gps.lat"`)

	for i := range 60 {
		p.Send("a", fmt.Sprintf(`{"ts":%d,"x":%v}`, june+i, 10+rng.NormFloat64()/4))
		p.Send("b", fmt.Sprintf(`{"ts":%d,"x":%v}`, june+i, 14+rng.NormFloat64()/4))
	}
	p.Drain()
	b.visit(w, "series?sensor=both&span=all")
	b.await(inked("series0") + "&&" + inked("series1") + "&& axis()[0] <= 10 && axis().at(-1) >= 14")
	b.use("b.x")
	b.use("both")
	b.awaitText("Group both")
}

func TestATrackWithOnlyLateResultsSaysSoAndSoDoesItsReplay(t *testing.T) {
	t.Parallel()
	rules := File(t, "rules.yaml", "")
	p := New(t, "RULES_FILE="+rules)
	w, b := p.Worker().AwaitReady(), open(t)
	p.Send("van", `{"lat":50,"lon":8}`)
	p.Drain()
	w.Stop()
	w = p.Worker("RULES_FILE=" + File(t, "rules.yaml", "groups: [{match: van, name: gps, model: track}]")).AwaitReady()
	out := replay(p, "van", "lat,lon", june, 1, 100, func(i int) string { return fmt.Sprint(50+float64(i)*1e-4, ",8") })
	Must(t, Unless(strings.Contains(out.Stderr, "\n200 of them are late"), "replay says %s", out.Stderr))
	b.visit(w, "series?sensor=van&field=gps.speed")
	b.awaitText("all were late")
	b.awaitText("north is up")
	b.await(inked("accent") + `&& !document.querySelector(".notices").innerText`)
}

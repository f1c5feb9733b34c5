//go:build browser

// Package browser drives the dashboard in Chromium, against a real pipeline.
package browser

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "fleetfilter/test/testbed"
)

var screenshots = flag.String("screenshots", "", "a folder to save pictures of every page in")

func TestTheDashboard(t *testing.T) {
	t.Parallel()
	p := New(t)
	w, b := p.Worker().AwaitReady(), open(t)
	b.do(chromedp.Navigate(w.URL))
	b.awaitText("nats pub sensors.raw.")

	const hostile = `<img/src=x/onerror="window.hacked=1">'&`
	p.Run("simulate", "--sensors=60", "--count=18000", "--rate=0")
	p.Send(hostile, "[1,2,3]")
	p.Send(hostile, "<script>window.hacked=1</script>")
	p.AwaitRows(18004)
	b.awaitText("50 of 61 series")
	b.do(chromedp.Click(`//button[text()="Next"]`))
	b.awaitText("51 to 61 of 61 series")

	b.do(chromedp.SendKeys(chromedp.CSS(`input[type=search]`), "m.42"))
	b.awaitText("1 of 1 series")
	b.do(chromedp.Focus(chromedp.CSS(`tbody a`)), chromedp.KeyEvent(kb.Enter))
	b.await(`document.querySelector("h1")?.innerText === "sim.42"`)
	b.await(inked("accent"))
	p.Send("sim.42", "77.125")
	b.await(`document.querySelector("#now").innerText.includes("77.125")`)
	b.await(inked("bad") + "||" + inked("reset")) // as an outlier or, after a pause, a reset

	box, err := chromedp.Run(b.ctx,
		chromedp.Evaluate[map[string]float64](`document.querySelector(".u-over").getBoundingClientRect().toJSON()`))
	Must(t, err)
	b.do(chromedp.DragAndDropXY(box["x"]+0.6*box["width"], box["y"]+50, box["x"]+0.85*box["width"], box["y"]+50))
	const width = `((p) => p.get("to") - p.get("from"))(new URLSearchParams(location.hash))`
	b.await(width + " > 100 && " + width + " < 200")
	b.do(chromedp.Focus(chromedp.CSS(`input[type=range]`)), chromedp.KeyEvent(kb.End))
	b.awaitText("match: \"sim.42\"\n    model: random-walk")
	b.await(inked("other"))
	b.do(chromedp.Reload()) // as whoever is sent the link
	b.awaitText("model: random-walk")
	b.await(width + " < 200")

	b.do(chromedp.Navigate(w.URL + "/?again#/?search=onerror"))
	b.openFirstSeries()
	b.await(`document.querySelector("h1")?.innerText === ` + strconv.Quote(hostile))
	b.awaitText("Last value\n3")
	b.do(chromedp.Click(`//a[text()="Rejections"]`))
	b.awaitText("<script>window.hacked=1</script>")
	b.await(`!window.hacked && !document.querySelector("main img, main script")`)
}

// A browser changes the address at once, but tells the page later. The old page may redraw itself in between.
func TestARedrawDoesNotUndoAClickOnALink(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	for i, target := range []struct{ hash, heading string }{
		{"#/rejections", "Rejections of the last 24 hours"},
		{"#/series?sensor=second", "second"},
	} {
		b.do(chromedp.Navigate(fmt.Sprintf("%s/?visit-%d#/series?sensor=first", w.URL, i)))
		b.await(`document.querySelector("h1")?.innerText === "first"`)
		b.run(fmt.Sprintf(`location.hash = %q; document.querySelector("[title=Earlier]").click();`, target.hash))
		b.await(`document.querySelector("h1")?.innerText === ` + strconv.Quote(target.heading))
		b.await("location.hash === " + strconv.Quote(target.hash))
	}
}

// The status stands above the list, and would push it away from the pointer by coming later.
func TestTheFleetsListWaitsASecondForTheStatus(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	p.Send("tank", "1")
	p.Drain()
	b.do(chromedp.Navigate(w.URL + "/#/events"))
	b.awaitText("events are read from there")
	b.run(`const realFetch = fetch;
		const never = new Promise(() => {});
		window.fetch = (url, options) => (url.pathname.endsWith("/status") ? never : realFetch(url, options));
		const opened = performance.now();
		new MutationObserver(() => {
			if (document.querySelector("tbody a")) {
				window.waited ??= performance.now() - opened;
			}
		}).observe(document.body, { childList: true, subtree: true });
		location.hash = "#/";`)
	b.awaitText("1 of 1 series")
	b.await("window.waited > 900")
}

func TestEventsAndAReplayedFile(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", "alerts: [{name: high, match: '>', above: 0.5}]"))
	w, b := p.Worker().AwaitReady(), open(t)
	b.do(chromedp.Navigate(w.URL + "/#/events"))
	b.awaitText("Nothing is firing.")
	const start, rows = 1700000000, 3000
	file, rng := "ts,<b>level\n", rand.New(rand.NewPCG(1, 1))
	for i := range rows {
		file += fmt.Sprintf("%d,%v\n", start+60*i, math.Sin(float64(i)/350)+0.2*rng.NormFloat64())
	}
	p.Run("replay", File(t, "a_long_name_for_a_tank.csv", file))
	b.await(`document.querySelectorAll("#firing li").length === 1 && document.querySelectorAll("#changes li").length === 3`)
	b.do(chromedp.SendKeys(chromedp.CSS(`input[type=search]`), "low"))
	b.awaitText("None matches.")

	b.do(chromedp.Navigate(w.URL + "/?again"))
	b.openFirstSeries()
	b.await(`document.querySelector("h1")?.innerText === "a_long_name_for_a_tank.<b>level"`)
	const picked = `[...document.querySelectorAll("[type=datetime-local]")].map((input) => new Date(input.value) / 1000)`
	b.await(fmt.Sprintf("%s[0] <= %d && %[1]s[1] >= %[3]d && %[1]s[1] < %[3]d + 9999", picked, start, start+60*rows))
	b.await(inked("warn")) // the limit
	b.awaitText("high resolved")
	b.await(`(() => { const from = document.querySelector("[aria-label=From]"); from.value = "2023-11-15T12:00:00";
		return from.dispatchEvent(new Event("change")) })()`)
	b.await(`new URLSearchParams(location.hash).get("from") == new Date("2023-11-15T12:00:00") / 1000`)
	b.do(chromedp.Click(`//button[text()="All"]`))
	b.await(fmt.Sprintf("%s[0] <= %d", picked, start))
	b.do(chromedp.Click(`//button[text()="Recomputed"]`))
	b.await(`performance.getEntriesByType("resource")
		.some((r) => /history\?.*source=history/.test(r.name) && r.responseStatus === 200)`)

	b.do(chromedp.EmulateViewport(360, 700), chromedp.Navigate(w.URL+"/?phone"))
	b.await(`/alert\s+0\.\d+\s+±\s0\.\d+/.test(document.querySelector("tbody")?.innerText)`)
	b.await(`!/reset|clock/.test(document.querySelector("tbody").innerText)`)
	b.await("document.documentElement.scrollWidth <= innerWidth")
}

func TestNumbersAreRoundedToTheirError(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	b.do(chromedp.Navigate(w.URL))
	b.await(`import("./format.js").then((format) => (window.format = format)) && window.format`)
	for _, c := range []struct {
		value, band float64
		want        string
	}{
		{-3.162e-8, 1.3, "0.0"}, {21.3456, 0.13, "21.35"}, {12345, 1300, "12300"}, {1234567890.12, 1.3, "1234567890.1"},
		{3.14159e-9, 2e-11, "3.142e-9"}, {1e-15, 2e-11, "0"}, {21.5, 0, "21.5"}, {123456789, 0, "123456789"},
	} {
		b.await(fmt.Sprintf("format.number(%v, (%v / 1.96) ** 2) === %q", c.value, c.band, c.want))
	}
}

func TestTheLiveViewWithNoDatabase(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	Start(t, p.Env, Processor(t), "simulate", "--sensors=1", "--rate=10", "--count=3000")
	b.do(chromedp.Navigate(w.URL))
	b.openFirstSeries()
	b.awaitText("ClickHouse is off")
	b.await(inked("accent"))
}

func TestEveryPageOfTheDemoFitsItsWindow(t *testing.T) {
	t.Parallel()
	p, addr := New(t), Addr(Port())
	Start(t, append(p.Env, "HTTP_ADDR="+addr), Processor(t), "demo").AwaitLog("readings in")
	b := open(t)
	for _, page := range []struct{ name, hash, text string }{
		// The noise and the boiler follow the clock, and may add a reset and an alert.
		{"fleet", "", "overruled 0\nsilent 1\nmissing 1\nstuck 2\noutliers 1\nmember 1"},
		{"gaps", "series?sensor=demo.freezer&field=temperature", "Estimate back then"},
		{"series", "series?sensor=demo.boiler&field=temperature", "model auto"},
		{"step", "series?sensor=demo.tank&field=level&q=0.5&r=0.8", "model: random-walk"},
		{"track", "series?sensor=demo.truck&field=gps.speed", "north is up"},
		{"rooms", "?label=room:lab", "6 of 6 series"},
		{"forecast", "series?sensor=demo.diesel&field=level", "In 5 min"},
		{"empty", "series?sensor=demo.diesel&field=ahead.eta", "empty-within-a-day"},
		{"meter", "series?sensor=demo.mains&field=energy.rate", "\u00a0kW"},
		{"fusion", "series?sensor=demo.silo.level", "demo.float.level\tstuck"},
		{"events", "events", "set aside: demo.float.level"},
		{"rejections", "rejections", "the time cannot be read"},
	} {
		for size, width := range map[string]int64{"wide": 1200, "narrow": 380} {
			for _, scheme := range []string{"light", "dark"} {
				if *screenshots == "" && (size == "wide") != (scheme == "light") {
					continue // The two do not affect each other, so each is tried once.
				}
				b.prefer(scheme)
				b.do(chromedp.EmulateViewport(width, 860),
					chromedp.Navigate(fmt.Sprintf("http://%s/?%s-%s-%s#/%s", addr, page.name, size, scheme, page.hash)))
				b.awaitText(page.text)
				if strings.HasPrefix(page.hash, "series") {
					b.await(inked("accent"))
				}
				b.await("document.documentElement.scrollWidth <= innerWidth")
				if *screenshots != "" {
					time.Sleep(700 * time.Millisecond)
					picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
					Must(t, err)
					Must(t,
						os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%s.png", page.name, size, scheme)),
							picture, 0o644))
				}
			}
		}
	}
}

func TestLongNamesAndNumbersFitAPhone(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	p.Send("0004a30b001c0530f00dfeed0004a30b001c0530", `{"energy":12346600.5}`)
	p.Drain()
	b.do(chromedp.EmulateViewport(380, 860), chromedp.Navigate(w.URL))
	b.awaitText("1234660")
	b.await("document.documentElement.scrollWidth <= innerWidth")
}

func TestASeriesPageSaysWhichFieldsGiveNoReading(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	p.Send("door", `{"battery":97,"<b>contact":"half open","lid":true}`)
	p.Drain()
	b.do(chromedp.Navigate(w.URL))
	b.openFirstSeries()
	b.awaitText("<b>contact it is not a number")
	b.awaitText("lid it is a boolean; `switches: true`")
}

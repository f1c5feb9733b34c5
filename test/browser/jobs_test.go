//go:build browser

package browser

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "fleetfilter/test/testbed"
)

// download saves the range that is shown, and returns the times of its rows.
func (b tab) download(name string) (times []string) {
	b.t.Helper()
	folder := b.t.TempDir()
	_, err := chromedp.Call(b.ctx, browser.SetDownloadBehavior,
		browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: folder})
	Must(b.t, err)
	b.use("Download CSV")
	var file []byte
	Eventually(b.t, Patience, func() (err error) {
		file, err = os.ReadFile(filepath.Join(folder, name))
		return err
	})
	for line := range strings.Lines(string(file)) {
		times = append(times, strings.Split(line, ",")[2])
	}
	return times[1:]
}

func TestOneDayIsPickedByKeyboardAndSaved(t *testing.T) {
	t.Parallel()
	p := New(t)
	w, b := p.Worker().AwaitReady(), open(t)
	const october = 1790812800 // 2026-10-01 00:00 UTC
	replay(p, "s", "x", october, 3600, 24*30, func(i int) string { return fmt.Sprint(i % 7) })
	b.liveIn("Europe/Berlin")
	b.visit(w, "series?sensor=s&field=x")
	b.awaitText("Times are in Europe/Berlin")
	b.await(inked("accent"))
	b.tabTo("From")
	b.press("10192026" + kb.Tab + "120000A")
	b.tabTo("To")
	b.press("10202026" + kb.Tab + "120000A") // On its way it lies before From.
	times := b.download("s.x.csv")
	Equal(t, "a typed day", []any{len(times), times[0], times[len(times)-1]},
		[]any{24, "2026-10-18T22:00:00Z", "2026-10-19T21:00:00Z"})

	b.tabTo("Day")
	b.press("10252026")
	Equal(t, "the hours of the day on which the clocks go back", len(b.download("s.x.csv")), 25)
	b.tabTo("From")
	b.press("11")
	b.awaitText("From must be before To.")
	b.await(`document.querySelector("[aria-label=To]").value.startsWith("2026-10-26T00:00")`)

	b.tabTo("Day")
	b.press("01012020")
	b.awaitText("There are no results in this range.")
	b.use("Download CSV")
	b.awaitText("Nothing was downloaded: the range has no results")
	b.refusalsExpected.Store(true)
	p.ClickHouse.Kill()
	b.use("Download CSV")
	b.awaitText("Nothing was downloaded: ClickHouse did not answer")
}

func TestAlertsStayInSightAmongManyEventsAndOpenOnTheirStretch(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", `rules: [{match: "sim.*", interval: 1s}]
alerts: [{name: warm, match: "*.t", above: 5, judge: value}]`))
	w, b := p.Worker().AwaitReady(), open(t)
	// One stretch takes three seconds, and one three days. All three sensors end up warm.
	for sensor, step := range map[string]int{"short": 1, "long": 86400, "third": 60} {
		replay(p, sensor, "t", june-100*86400, step, 90, func(i int) string {
			return map[bool]string{true: "9", false: "1"}[i >= 40 && i < 43 || i == 89]
		})
	}
	p.Run("simulate", "--sensors=150", "--count=150", "--rate=0")
	b.liveIn("Asia/Tokyo")
	b.visit(w, "events")
	b.awaitText("warm 3\nsilent 150")
	b.await(`[...document.querySelectorAll("#firing .flag")].slice(0, 4).map((flag) => flag.innerText).join() ===
		"warm,warm,warm,silent"`)
	b.await(`((row) => Math.abs(Date.parse(row.querySelector("time").innerText) -
		Date.parse(row.querySelector(".detail").innerText.split("since ")[1])) < 60000 && !row.innerText.includes("Z"))(
		document.querySelectorAll("#firing li")[3])`)
	b.use("Next")
	b.awaitText("51 to 100 of 153")
	b.use("What the flags mean")
	b.awaitText("Silent for longer than is usual")
	b.use("warm 3")
	b.await(`document.querySelectorAll("#firing li").length === 3 && document.querySelectorAll("#changes li").length === 9`)
	b.await(`document.activeElement.innerText === "warm 3"`)

	for sensor, step := range map[string]int{"short": 1, "long": 86400} {
		for _, place := range []int{1, 2} { // the resolution, and the firing before it
			b.visit(w, "events?kind=warm&search="+sensor)
			b.await(`document.querySelectorAll("#changes a").length === 3`)
			b.do(chromedp.Focus(chromedp.CSS(fmt.Sprintf("#changes li:nth-child(%d) a", place+1))), chromedp.KeyEvent(kb.Enter))
			b.await(fmt.Sprintf("address().from < %d && address().to > %d && address().to - address().from < %d",
				june-100*86400+40*step, june-100*86400+43*step, 30*step))
		}
	}
}

func TestTheFleetIsPagedFilteredAndFoundAgain(t *testing.T) {
	t.Parallel()
	server := StartNATSWith(t, NATSConfig{Mappings: MappingFor(2)})
	p := NewOn(t, server, "CLICKHOUSE_DSN=off", "SHARDS=2")
	w, b := p.Worker().AwaitReady(), open(t)
	p.Run("simulate", "--sensors=150", "--count=150", "--rate=0")
	p.Run("labels", File(t, "labels.csv", "sensor,site,room\nsim.001,ulm,a\nsim.002,ulm,b\nsim.003,kiel,b\n"))
	b.visit(w, "?sort=name")
	b.awaitText("50 of 150 series")
	b.use("Next")
	b.awaitText("51 to 100 of 150")
	b.press(kb.Enter)
	b.awaitText("101 to 150 of 150")
	b.await(`[...document.querySelectorAll("button")].find((b) => b.innerText === "Next").disabled`)
	b.tabTo("sim.140")
	b.run("window.scrolled = scrollY")
	b.press(kb.Enter)
	b.await(`document.querySelector("h1")?.innerText === "sim.140"`)
	b.run("history.back()")
	b.await(`scrolled > 0 && scrollY === scrolled && document.activeElement.innerText === "sim.140"`)
	b.use("Previous")
	b.awaitText("51 to 100 of 150")

	b.tabTo("room")
	b.press(kb.End)
	b.awaitText("2 of 2 series")
	b.tabTo("site")
	b.press("site: u")
	b.awaitText("1 of 1 series")
	b.awaitText("sim.002")
	b.visit(w, "")
	b.tabTo("Search series")
	b.press("  sim.077 ")
	b.awaitText("1 of 1 series")
	b.use("Shards")
	b.await(`/^0\t.+\n1\t.+\ngroups\t/m.test(document.querySelector("#shards").innerText)`)
}

func TestAFrozenWorkerIsNoticedAndTheNoticeStaysInSight(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w, b := p.Worker().AwaitReady(), open(t)
	Start(t, p.Env, Processor(t), "simulate", "--sensors=60", "--rate=60", "--count=6000")
	const isInSight = `((notice) => notice.innerText.includes("does not answer") &&
		notice.getBoundingClientRect().top >= 0 && scrollY > 0)(document.querySelector(".notices"))`
	b.do(chromedp.EmulateViewport(380, 400))
	for _, page := range []struct{ hash, well, frozen string }{
		{"", "Faults\nnone", "Faults\nnot known"}, {"series?sensor=sim.07", " s ago", "Arrived\nnot known"},
	} {
		b.visit(w, page.hash)
		b.awaitText(page.well)
		w.Signal(syscall.SIGSTOP)
		b.awaitText(page.frozen)
		b.press(kb.End)
		b.await(isInSight)
		w.Signal(syscall.SIGCONT)
		b.awaitText(page.well)
	}

	// Another worker that freezes shows in the status, until its work has been taken over.
	other := p.Worker().AwaitReady()
	other.Signal(syscall.SIGSTOP)
	Eventually(t, 20*time.Second, func() error {
		_, status := w.Get("/api/status")
		return Unless(strings.Contains(status, "it may be frozen"), "%s", status)
	})
}

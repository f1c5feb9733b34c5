//go:build browser

package browser

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "fleetfilter/test/testbed"
)

var (
	isNarrow = flag.Bool("narrow", false, "start each test in a window as narrow as a phone's")
	isDark   = flag.Bool("dark", false, "start each test in the dark scheme")
)

type tab struct {
	t                *testing.T
	ctx              context.Context
	refusalsExpected *atomic.Bool
}

// open starts a browser. Any error in its console fails the test.
func open(t *testing.T) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WindowSize(1200, 900),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("lang", "en-US"), chromedp.StartTimeout(Patience))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, stopTab := chromedp.NewContext(ctx)
	console := chromedp.Console(ctx)
	var listening sync.WaitGroup
	refusalsExpected := new(atomic.Bool)
	listening.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			isAboutPixels := strings.Contains(message.Text, "getImageData") // That advice is for these tests' own reading.
			// A worker that was started after the tab is killed before it, once the test has ended.
			mayBeRefused := refusalsExpected.Load() || t.Context().Err() != nil
			isAboutRefusal := strings.Contains(message.Text, "Failed to load resource") && mayBeRefused
			if !isAboutPixels && !isAboutRefusal {
				t.Errorf("the console says: %v", message)
			}
		}
	})
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		stopTab()
		stopBrowser()
		listening.Wait()
	})
	b := tab{t, ctx, refusalsExpected}
	if *isNarrow {
		Must(t, chromedp.Do(ctx, chromedp.EmulateViewport(380, 800)))
	}
	if *isDark {
		b.prefer("dark")
	}
	return b
}

func (b tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, Patience)
	defer cancel()
	Must(b.t, chromedp.Do(ctx, actions...))
}

// run runs statements in the page, with nothing else between them.
func (b tab) run(statements string) {
	b.t.Helper()
	_, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("{"+statements+"}; true"))
	Must(b.t, err)
}

func (b tab) await(condition string) {
	b.t.Helper()
	Eventually(b.t, Patience/2, func() error {
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		return Unless(holds, "not true: %s (%v); the page says:\n%s", condition, err, text)
	})
}

func (b tab) awaitText(text string) {
	b.t.Helper()
	b.await("document.body.innerText.includes(" + strconv.Quote(text) + ")")
}

func (b tab) visit(w *Worker, hash string) {
	b.t.Helper()
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(w.URL+"/#/"+hash))
	// A canvas keeps no text, so this notes what the first one has been given since it was last cleared.
	b.run(`const pen = CanvasRenderingContext2D.prototype;
		const { fillText, clearRect } = pen;
		pen.clearRect = function (...all) { this.canvas.texts = []; clearRect.apply(this, all); };
		pen.fillText = function (text, x, y) {
			const { width } = this.measureText(text);
			const left = x - width * ({ right: 1, center: 0.5 }[this.textAlign] ?? 0);
			this.canvas.texts?.push({ text, left, right: left + width, isOfAxis: this.textBaseline === "middle" });
			fillText.call(this, text, x, y);
		};
		window.drawn = () => document.querySelector("canvas").texts;
		window.axis = () => drawn().filter((t) => t.isOfAxis).map((t) => Number(t.text.replaceAll(",", "")));
		window.address = () => Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));`)
}

// tabTo presses Tab until the focus is on the control with a label, or with a text that starts so.
func (b tab) tabTo(name string) {
	b.t.Helper()
	const isNamed = `((e) => e !== document.body && e.tagName !== "MAIN" &&
		(e.ariaLabel === %q || !e.ariaLabel && e.innerText.startsWith(%[1]q)))`
	b.await(fmt.Sprintf(`[...document.querySelectorAll("a, button, input, select, summary")].some(`+isNamed+")", name))
	for range 400 {
		hasArrived, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](fmt.Sprintf(isNamed+"(document.activeElement)", name)))
		Must(b.t, err)
		if hasArrived {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("Tab does not reach %q", name)
}

func (b tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// use presses a button or follows a link, by keyboard.
func (b tab) use(name string) {
	b.t.Helper()
	b.tabTo(name)
	b.press(kb.Enter)
}

func (b tab) liveIn(zone string) {
	_, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: zone})
	Must(b.t, err)
}

// openFirstSeries clicks the first row of the fleet, once the status above it can no longer move it.
func (b tab) openFirstSeries() {
	b.t.Helper()
	b.awaitText("Input lag")
	b.do(chromedp.Click(chromedp.CSS(`tbody a`)))
}

func (b tab) prefer(scheme string) {
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
	Must(b.t, err)
}

// inked is true once the chart has pixels of one of the page's colours, in the present scheme.
func inked(colour string) string {
	return fmt.Sprintf(`(() => {
		const hex = getComputedStyle(document.documentElement).getPropertyValue("--%s");
		const ink = [...hex.match(/\w\w/g).map((pair) => parseInt(pair, 16)), 255];
		const canvas = document.querySelector("canvas");
		const bytes = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
		return bytes.some((_, i) => i %% 4 === 0 && ink.every((part, j) => bytes[i + j] === part));
	})()`, colour)
}

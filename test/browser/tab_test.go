//go:build browser

package browser

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	. "fleetfilter/test/testbed"
)

type tab struct {
	t   *testing.T
	ctx context.Context
}

// open starts a browser. Any error in its console fails the test.
func open(t *testing.T) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WindowSize(1200, 900),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.StartTimeout(Patience))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, stopTab := chromedp.NewContext(ctx)
	console := chromedp.Console(ctx)
	var listening sync.WaitGroup
	listening.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			if !strings.Contains(message.Text, "getImageData") { // that advice is for this test's own reading of pixels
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
	return tab{t, ctx}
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

// inked is true once the chart has pixels of one of the page's colours.
func inked(red, green, blue int) string {
	return fmt.Sprintf(`(() => {
		const canvas = document.querySelector("canvas");
		const bytes = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
		const isInk = (i) => bytes[i] === %d && bytes[i + 1] === %d && bytes[i + 2] === %d && bytes[i + 3] === 255;
		return bytes.some((_, i) => i %% 4 === 0 && isInk(i));
	})()`, red, green, blue)
}

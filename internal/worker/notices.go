package worker

import (
	"context"
	"fmt"
	"sync"
	"time"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// notices gathers what the filter stage finds out about Sparkplug nodes, so that the stage never waits for NATS.
type notices struct {
	wake chan struct{}

	mu   sync.Mutex
	news news
}

// news is the notices that have yet to be passed on.
type news struct {
	wantsBirth map[string]bool // by node
	gaps       int
	worstGap   sparkplug.Notice // the last Restart, or else the last Gap
}

const (
	// noticePause keeps a plant that loses many messages from giving as many faults.
	noticePause = time.Second
	// mostNoticedNodes bounds the memory. A node beyond it is noticed again with its next data that cannot be read.
	mostNoticedNodes = 100_000
)

func newNotices() *notices {
	return &notices{wake: make(chan struct{}, 1), news: news{wantsBirth: map[string]bool{}}}
}

func (n *notices) add(notice sparkplug.Notice) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.news.wantsBirth) < mostNoticedNodes {
		n.news.wantsBirth[notice.Node] = notice.Kind != sparkplug.Born
	}
	if notice.Kind == sparkplug.Gap || notice.Kind == sparkplug.Restart {
		n.news.gaps++
		if notice.Kind == sparkplug.Restart || n.news.worstGap.Kind != sparkplug.Restart {
			n.news.worstGap = notice
		}
	}
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *notices) take() news {
	n.mu.Lock()
	defer n.mu.Unlock()
	taken := n.news
	n.news = news{wantsBirth: map[string]bool{}}
	return taken
}

// passOnNotices runs until the filter stage has ended, and then passes on what is left.
func (w *Worker) passOnNotices(filtering context.Context) {
	ctx, cancel := health.Grace(filtering, time.Second)
	defer cancel()
	for filtering.Err() == nil {
		select {
		case <-w.notices.wake:
			w.passOn(ctx, w.notices.take())
			health.Sleep(filtering, noticePause)
		case <-filtering.Done():
		}
	}
	w.passOn(ctx, w.notices.take())
}

func (w *Worker) passOn(ctx context.Context, n news) {
	for node, isWanted := range n.wantsBirth {
		w.Store().TellOfBirth(node, isWanted)
	}
	if n.gaps == 0 {
		return
	}
	fault := state.Fault{Kind: state.SparkplugGap, Where: "input", Detail: n.describeGaps()}
	// Only the end of the worker ends these tries.
	_ = w.config.Board.Retry(ctx, "reporting lost Sparkplug messages", func() error {
		return w.Store().Report(ctx, fault)
	})
}

func (n *news) describeGaps() string {
	gap := n.worstGap
	text := fmt.Sprintf("messages of the Sparkplug node %s were lost: its seq went from %d to %d",
		gap.Node, gap.From, gap.To)
	if gap.Kind == sparkplug.Restart {
		text += ", so a birth was missed, and data that has only aliases is rejected until the next"
	} else {
		text += ". If a birth was among them, its aliases may be stale until the next birth, " +
			"and values may go into the wrong series; have the node send its births again"
	}
	if n.gaps > 1 {
		text += fmt.Sprintf(". It is one of %d gaps that were found together, and each may leave stale aliases", n.gaps)
	}
	return text
}

package shards

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// mappingWatch finds servers that do not send the readings where they belong.
type mappingWatch struct {
	*Steward
	prober prober
}

func (w *mappingWatch) period(layout broker.Layout) time.Duration {
	switch {
	case layout.IsChanging():
		return 500 * time.Millisecond
	case layout.Current.IsSharded() || len(layout.Retired) > 0:
		return 3 * time.Second
	}
	w.end()
	return 0
}

func (w *mappingWatch) end() {
	w.prober.close()
	w.isCutOff.Store(false)
	w.mappedAt.Store(0)
}

// verdict sorts the servers by what they do with the readings.
type verdict struct {
	wanted  []string // They have the mappings that are wanted.
	old     []string // They still have those of the generation that is to give way, which still takes input.
	wrong   []string
	unknown []string // They could not be asked.
}

func (w *mappingWatch) round(ctx context.Context, board *health.Board) error {
	b := w.Store.Broker
	shape, err := b.Shape(ctx)
	if err != nil {
		return err
	}
	layout := shape.Layout
	v := w.judge(ctx, shape)
	if len(v.old)+len(v.wrong) > 0 && TellBuiltIn(ctx, b) {
		v = w.judge(ctx, shape)
	}
	isAwaiting := layout.Step == broker.Awaiting
	w.isCutOff.Store(len(v.wrong) > 0 || isAwaiting && len(v.wanted) > 0)
	w.mappedAt.Store(0)
	if isAwaiting && len(v.wanted) > 0 && len(v.old)+len(v.wrong) == 0 {
		w.mappedAt.Store(int64(layout.Revision))
	}

	wanted := layout.Wanted()
	remedy := remedy(b.Pipeline, shape, wanted) + ", and reload"
	risk := ""
	if len(v.unknown) > 0 {
		risk = "the mappings of " + servers(v.unknown) + " cannot be checked"
	}
	board.Report("checking the mappings", health.Risk, risk)
	risk = ""
	if len(v.old) > 0 && len(v.wanted) == 0 {
		risk = fmt.Sprintf("the change to SHARDS=%d waits for %s: %s", wanted.Count(), servers(v.old), remedy)
	}
	board.Report("awaiting the mappings", health.Risk, risk)
	switch {
	case len(v.wrong) > 0:
		return fmt.Errorf("the mapping is missing or wrong on %s, so readings that are published there "+
			"are lost or misplaced: %s", servers(v.wrong), remedy)
	case len(v.old) > 0 && len(v.wanted) > 0:
		return fmt.Errorf("the readings of the other servers wait until the mapping is changed on %s too: %s",
			servers(v.old), remedy)
	}
	return nil
}

func (w *mappingWatch) judge(ctx context.Context, shape broker.Shape) (v verdict) {
	b, layout := w.Store.Broker, shape.Layout
	for _, f := range w.prober.probe(ctx, shape) {
		switch {
		case f.err != nil:
			v.unknown = append(v.unknown, f.server)
		case f.fits(b, shape, layout.Wanted()):
			v.wanted = append(v.wanted, f.server)
		case layout.Step == broker.Awaiting && f.fits(b, shape, layout.Current):
			v.old = append(v.old, f.server)
		default:
			v.wrong = append(v.wrong, f.server)
		}
	}
	return v
}

func servers(names []string) string {
	if len(names) == 1 {
		return "the NATS server " + names[0]
	}
	return "the NATS servers " + strings.Join(slices.Sorted(slices.Values(names)), ", ")
}

package broker_test

import (
	"errors"
	"os"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

var goldenLayout = broker.Layout{
	Revision: 9, Step: broker.Ending,
	Current: broker.Generation{Shards: 4, Since: 1780315200000000001},
	Next:    broker.Generation{Shards: 2, Since: 1780315300000000002},
	Retired: []broker.Generation{{Until: 1780315200000000001, IsExpired: true}},
}

func madePipeline(t *testing.T) (p *Pipeline, url string) {
	url = StartNATS(t).URL()
	p = Attach(t, url, "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
		return err
	})
	return p, url
}

func TestAStoredLayoutOpens(t *testing.T) {
	t.Parallel()
	p, _ := madePipeline(t)
	stored, err := os.ReadFile("../state/testdata/v3/layout.json")
	Must(t, err)
	_, err = p.Publish(t.Context(), "KV_SENSORS_STATE", &nats.Msg{Subject: "$KV.SENSORS_STATE.layout", Data: stored})
	Must(t, err)
	shape, err := p.Shape(t.Context())
	Must(t, err)
	Equal(t, "the layout", shape.Layout, goldenLayout)
}

func TestOfTwoChangesOfOneLayoutOnlyTheFirstIsStored(t *testing.T) {
	t.Parallel()
	first, url := madePipeline(t)
	second := Attach(t, url, "off")
	toShards := func(count int) broker.Layout {
		return broker.Layout{Step: broker.Awaiting, Next: broker.NewGeneration(count)}
	}
	Must(t, first.SwapLayout(t.Context(), toShards(2)))
	err := second.SwapLayout(t.Context(), toShards(3))
	Equal(t, "the second is refused", errors.Is(err, broker.ErrConflict), true)
	Equal(t, "the shards that it has learned of", second.Layout().Next.Shards, 2)
}

func TestTheStreamsKeepTheLayoutWhenItsBucketIsLost(t *testing.T) {
	t.Parallel()
	p, url := madePipeline(t)
	Must(t, p.SwapLayout(t.Context(), broker.Layout{Step: broker.Awaiting, Next: broker.NewGeneration(2)}))
	want, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
	Must(t, err)
	Must(t, p.JS.DeleteStream(t.Context(), "KV_SENSORS_STATE"))
	got, err := Attach(t, url, "off").Shape(t.Context())
	Must(t, err)
	Equal(t, "the layout", got.Layout, want.Layout)
}

package consumer

import (
	"cmp"
	"context"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// prepareRetry finds out what a failed try has stored, so that the next one sends only the rest.
func (c *commit) prepareRetry(ctx context.Context) error {
	output, err := c.Store.Broker.Info(ctx, c.Store.Broker.Output)
	if err != nil {
		return err
	}
	if err := c.readMarkers(ctx, output); err != nil || len(c.batch.pending()) == 0 {
		return err
	}
	if c.doubt != broker.NoDoubt {
		if err := c.shutOutEarlierTries(ctx); err != nil {
			return err
		}
		if err := c.leaveOutTornRecords(ctx); err != nil {
			return err
		}
		c.doubt = broker.NoDoubt
	}
	return c.checkLimits(ctx, output)
}

// readMarkers gives up the partitions that are lost, and notes those for which the batch is stored.
func (c *commit) readMarkers(ctx context.Context, output *jetstream.StreamInfo) error {
	for _, m := range c.batch.pending() {
		marker, seq, err := c.Store.TrustedMarker(ctx, m.n)
		switch {
		case state.IsUnread(err):
			return err
		case broker.Identity(output) != m.output:
			m.lose("the output stream was made again")
		case marker.Owner != m.marker.Owner || marker.Epoch != m.marker.Epoch || seq < m.fence:
			m.lose("its marker is not this worker's")
		case marker.Commit == c.batch.number:
			m.fence = seq
			m.state = shareStored
		default:
			m.fence = seq
		}
	}
	return nil
}

// shutOutEarlierTries writes the markers from before the batch again. That makes the server refuse a
// try that is still on its way, and takes back a marker that was stored without all of its records.
func (c *commit) shutOutEarlierTries(ctx context.Context) error {
	pending := c.batch.pending()
	hasUntrustedMarker := slices.ContainsFunc(pending, func(m *share) bool { return m.fence != m.trusted })
	if c.doubt != broker.MayYetLand && !hasUntrustedMarker {
		return nil // Markers take room, which a full server lacks.
	}
	for _, m := range pending {
		marker := m.previous
		marker.Floor = cmp.Or(marker.Floor, c.floor)
		seq, err := c.Store.Broker.Publish(ctx, c.Store.Broker.Output, c.Store.MarkerMessage(m.n, marker, m.fence))
		if err != nil {
			return err
		}
		m.fence = seq
		m.trusted = seq
	}
	return nil
}

// leaveOutTornRecords notes the records that earlier tries have stored.
func (c *commit) leaveOutTornRecords(ctx context.Context) error {
	output, err := c.Store.Broker.Info(ctx, c.Store.Broker.Output)
	if err != nil {
		return err
	}
	torn, err := findTorn(ctx, c.Store, c.batch.pending()[0].output, max(c.floor, c.searched), output.State.LastSeq)
	if err != nil {
		return err
	}
	c.searched = output.State.LastSeq
	for i := range c.batch.records {
		e := &c.batch.records[i]
		e.isStored = e.isStored || torn.has(e.origin)
	}
	return nil
}

// checkLimits gives up a batch that the stream would no longer take. Recovery then fills new ones.
func (c *commit) checkLimits(ctx context.Context, output *jetstream.StreamInfo) error {
	now, err := askLimits(ctx, c.Store, output)
	if err != nil || now.allows(c.batch.limits) {
		return err
	}
	for _, m := range c.batch.pending() {
		m.lose("the output mode or the server's limits have changed")
	}
	return nil
}

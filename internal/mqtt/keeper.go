package mqtt

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// keeper stores deliveries in the input stream, each once.
//
// Before it stores any, it saves the latest receipts and the streams' ends, unless it has done so in the last second.
// So after a crash or an error, the other receipts are found on the messages of a short stretch around that end.
type keeper struct {
	store state.Store
	own   []string // the prefixes under which the pipeline itself publishes
	// onOutput is told of the first message that is skipped as the output of a pipeline, and lies under none of those.
	onOutput func(topic string)
	holder   string // tells its saves from those of any other keeper

	isRecovered   bool
	hasSeenOutput bool
	saved         state.Intake
	revision      uint64
	savedAt       time.Time
	receipts      receipts
	room          int // the most bytes in one message
}

const (
	savePeriod = time.Second
	// longestStretch bounds how long after a save its last message can have been stored.
	longestStretch = time.Minute
	// savedBytes holds the receipts of a broker's usual window, however much else the stream has taken between them.
	// More are in doubt only after a burst, and those lie close together in the stream.
	savedBytes = receiptBytes * mostUnacknowledged
)

// incoming is a delivery on its way into the stream.
type incoming struct {
	delivery
	receipt     receipt
	mayBeStored bool
}

func incomingOf(d delivery) incoming {
	return incoming{delivery: d, receipt: receiptOf(&d, mathrand.Uint64()), mayBeStored: d.isRedelivery}
}

// recover finds out what has been stored, by this worker or another.
func (k *keeper) recover(ctx context.Context) error {
	if k.isRecovered {
		return nil
	}
	saved, revision, err := k.store.Intake(ctx)
	if err != nil {
		return err
	}
	if k.holder == "" {
		k.holder = rand.Text()
	} else if revision.Found && saved.Holder != k.holder {
		return state.ErrNotOwner
	}
	k.saved = saved
	k.saved.Holder = k.holder
	k.revision = revision.Seq
	var placed []placedReceipt
	if revision.Found {
		placed, err = k.storedReceipts(ctx, revision.Time.Add(longestStretch).UnixNano())
		if err != nil {
			return err
		}
	}
	k.receipts = newReceipts(saved.Deliveries, placed)
	// A former holder that still runs fails at its next save.
	err = k.save(ctx)
	k.isRecovered = err == nil
	return err
}

// storedReceipts returns the saved receipts, and those of the messages from shortly before the save up to a time.
func (k *keeper) storedReceipts(ctx context.Context, until int64) (placed []placedReceipt, err error) {
	layout, err := k.store.Broker.RefreshLayout(ctx)
	if err != nil {
		return nil, err
	}
	isIntact := true
	for _, g := range layout.All() {
		for _, b := range k.store.Broker.SensorShards(g) {
			done := k.saved.ShardsDone[b.Input]
			if !g.IsSharded() {
				done = k.saved.Done
			}
			isRetired := layout.IsRetired(g)
			if isRetired && done.Stream == 0 {
				continue // It had given way before the save.
			}
			found, damage, err := receiptsIn(ctx, b, done, until)
			if errors.Is(err, jetstream.ErrStreamNotFound) && isRetired {
				continue
			}
			if err != nil {
				return nil, err
			}
			placed = append(placed, found...)
			isIntact = isIntact && damage == broker.Intact
		}
	}
	// After damage their messages may be gone, and are better stored again.
	if isIntact {
		placed = append(placed, decodeReceipts(k.saved.Receipts)...)
	}
	return placed, nil
}

// receiptsIn reads one input stream, from shortly before a position up to a time.
func receiptsIn(ctx context.Context, b *broker.Broker, done broker.Position,
	until int64) (placed []placedReceipt, damage broker.Damage, err error) {
	from, damage, err := b.Locate(ctx, b.Input, done)
	if err != nil {
		return nil, damage, err
	}
	input, err := b.Info(ctx, b.Input)
	if err != nil || input.State.Msgs == 0 {
		return nil, damage, err
	}
	from.Seq = max(from.Seq-min(from.Seq, mostReceipts), input.State.FirstSeq)
	reader, err := b.Read(ctx, b.Input, from, nil)
	if err != nil {
		return nil, damage, err
	}
	defer reader.Close()
	var messages []broker.Message
	for err == nil {
		select {
		case <-reader.Ready():
		case <-ctx.Done():
			return nil, damage, ctx.Err()
		}
		messages, err = reader.Take(messages)
		for _, m := range messages {
			if p, ok := parseReceipt(m.Header.Get(receiptHeader)); ok {
				placed = append(placed, p)
			}
			if m.Seq >= input.State.LastSeq || m.At > until {
				return placed, damage, nil
			}
		}
	}
	return nil, damage, err
}

func (k *keeper) save(ctx context.Context) (err error) {
	if err := k.noteInputs(ctx); err != nil {
		return err
	}
	k.saved.Receipts = k.receipts.encode(min(savedBytes, k.store.ChunkBytes()/2))
	k.saved.Deliveries = k.receipts.deliveries
	k.savedAt = time.Now()
	k.revision, err = k.store.SwapIntake(ctx, k.saved, k.revision)
	return err
}

// noteInputs finds the ends of the streams that may take the next messages, and how large those may be.
func (k *keeper) noteInputs(ctx context.Context) error {
	k.room = k.store.Broker.Server.Link().MaxPayload
	var released broker.Position
	sharded := map[string]broker.Position{}
	for _, g := range k.store.Broker.Layout().Live() {
		for _, b := range k.store.Broker.SensorShards(g) {
			input, err := b.Info(ctx, b.Input)
			if err != nil {
				return err
			}
			if limit := int(input.Config.MaxMsgSize); limit > 0 {
				k.room = min(k.room, limit)
			}
			if g.IsSharded() {
				sharded[b.Input] = broker.End(input)
			} else {
				released = broker.End(input)
			}
		}
	}
	k.saved.Done = released
	k.saved.ShardsDone = sharded
	return nil
}

// setSession saves the session's version of the protocol, and what it may be subscribed to.
func (k *keeper) setSession(ctx context.Context, version string, filters []string) error {
	k.saved.Version = version
	k.saved.Filters = filters
	err := k.save(ctx)
	k.isRecovered = err == nil
	return err
}

// keep returns nil when the stream has the whole bundle. After an error it must be given the same one again.
func (k *keeper) keep(ctx context.Context, bundle []incoming) error {
	err := k.tryKeeping(ctx, bundle)
	if err != nil {
		k.isRecovered = false
	}
	return err
}

func (k *keeper) tryKeeping(ctx context.Context, bundle []incoming) error {
	if err := k.recover(ctx); err != nil {
		return err
	}
	// Deliveries that are skipped leave no trace in the stream, so their count must not run far ahead of the save.
	if time.Since(k.savedAt) > savePeriod || k.receipts.deliveries-k.saved.Deliveries > mostReceipts/2 {
		if err := k.save(ctx); err != nil {
			return err
		}
	}
	var messages []*nats.Msg
	var placed []placedReceipt
	for i := range bundle {
		next := &bundle[i]
		if next.mayBeStored && k.receipts.has(next.receipt) {
			metrics.MQTTMessages.WithLabelValues("repeated").Inc()
			continue
		}
		k.receipts.deliveries++
		m, err := k.messageOf(ctx, next, messages)
		if err != nil {
			return err
		}
		if m == nil {
			continue
		}
		p := placedReceipt{next.receipt, k.receipts.deliveries}
		m.Header.Set(receiptHeader, p.String())
		next.mayBeStored = true
		messages = append(messages, m)
		placed = append(placed, p)
	}
	if err := k.store.Broker.PublishInputs(ctx, messages); err != nil {
		return err
	}
	failpoint.At("mqtt.stored")
	for _, p := range placed {
		k.receipts.add(p)
	}
	metrics.MQTTMessages.WithLabelValues("stored").Add(float64(len(placed)))
	return nil
}

// messageOf returns what to store for a delivery, or nil. Pending is what is about to be stored before it.
func (k *keeper) messageOf(ctx context.Context, next *incoming, pending []*nats.Msg) (*nats.Msg, error) {
	if slices.ContainsFunc(k.own, func(prefix string) bool { return IsUnder(next.topic, prefix) }) {
		return nil, nil
	}
	if isOutput(next.topic, next.payload) {
		if !k.hasSeenOutput {
			k.onOutput(next.topic)
		}
		k.hasSeenOutput = true
		return nil, nil
	}
	m := InputMessage(k.store.Broker.Pipeline, next.topic, next.contentType, next.payload, k.room)
	if m == nil || !next.isRetained {
		return m, nil
	}
	// A retained message is its topic's last, so the stream has it if that is its subject's last.
	last, isKnown, err := k.lastPayload(ctx, m.Subject, pending)
	if isKnown && bytes.Equal(last, m.Data) {
		metrics.MQTTMessages.WithLabelValues("repeated").Inc()
		return nil, nil
	}
	return m, err
}

func (k *keeper) lastPayload(ctx context.Context, subject string, pending []*nats.Msg) ([]byte, bool, error) {
	for _, m := range slices.Backward(pending) {
		if m.Subject == subject {
			return m.Data, true, nil
		}
	}
	last, _, err := k.store.Broker.LastInput(ctx, subject)
	if last == nil {
		return nil, false, err
	}
	return last.Data, true, err
}

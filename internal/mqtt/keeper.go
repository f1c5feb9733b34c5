package mqtt

import (
	"bytes"
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// keeper stores deliveries in the input stream, each once.
//
// Before it stores any, it saves the latest receipts and the stream's end, unless it has done so in the last second.
// So after a crash or an error, the other receipts are found on the messages of a short stretch around that end.
type keeper struct {
	store  state.Store
	holder string // tells its saves from those of any other keeper

	isRecovered bool
	saved       state.Intake
	revision    uint64
	savedAt     time.Time
	receipts    receipts
	room        int // the most bytes in one message
}

const (
	savePeriod = time.Second
	// longestStretch bounds how long after a save its last message can have been stored.
	longestStretch = time.Minute
	// savedBytes holds the receipts of a broker's usual window, however much else the stream has taken between them.
	// More are in doubt only after a burst, and those lie close together in the stream.
	savedBytes = 8 * mostUnacknowledged
)

// arrival is a delivery on its way into the stream.
type arrival struct {
	delivery
	receipt     receipt
	mayBeStored bool
}

func arrivalOf(d delivery) arrival {
	return arrival{delivery: d, receipt: receiptOf(&d, mathrand.Uint64()), mayBeStored: d.isRedelivery}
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
	k.receipts = decodeReceipts(saved.Receipts)
	if revision.Found {
		if err := k.readStretch(ctx, revision.Time.Add(longestStretch).UnixNano()); err != nil {
			return err
		}
	}
	// A former holder that still runs fails at its next save.
	err = k.save(ctx)
	k.isRecovered = err == nil
	return err
}

// readStretch adds the receipts of the messages that were stored shortly before the save, and after it up to a time.
func (k *keeper) readStretch(ctx context.Context, until int64) error {
	from, damage, err := k.store.Locate(ctx, k.store.Input, k.saved.Done)
	if err != nil {
		return err
	}
	if damage != broker.Intact {
		k.receipts = receipts{} // Their messages may be gone, so they are better stored again.
	}
	input, err := k.store.Info(ctx, k.store.Input)
	if err != nil || input.State.Msgs == 0 {
		return err
	}
	from.Seq = max(from.Seq-min(from.Seq, mostReceipts), input.State.FirstSeq)
	reader, err := k.store.Read(ctx, k.store.Input, from, nil)
	if err != nil {
		return err
	}
	defer reader.Close()
	var messages []broker.Message
	for err == nil {
		select {
		case <-reader.Ready():
		case <-ctx.Done():
			return ctx.Err()
		}
		messages, err = reader.Take(messages)
		for _, m := range messages {
			if found, err := strconv.ParseUint(m.Header.Get(receiptHeader), 16, 64); err == nil {
				k.receipts.add(receipt(found))
			}
			if m.Seq >= input.State.LastSeq || m.At > until {
				return nil
			}
		}
	}
	return err
}

func (k *keeper) save(ctx context.Context) error {
	input, err := k.store.Info(ctx, k.store.Input)
	if err != nil {
		return err
	}
	k.room = k.store.Server.Link().MaxPayload
	if limit := int(input.Config.MaxMsgSize); limit > 0 {
		k.room = min(k.room, limit)
	}
	k.saved.Done = broker.End(input)
	k.saved.Receipts = k.receipts.encode(min(savedBytes, k.store.ChunkBytes()/2))
	k.savedAt = time.Now()
	k.revision, err = k.store.SwapIntake(ctx, k.saved, k.revision)
	return err
}

// setFilters saves what the session may be subscribed to.
func (k *keeper) setFilters(ctx context.Context, filters []string) error {
	k.saved.Filters = filters
	err := k.save(ctx)
	k.isRecovered = err == nil
	return err
}

// keep returns nil when the stream has all the arrivals. After an error it must be given the same ones again.
func (k *keeper) keep(ctx context.Context, arrivals []arrival) error {
	err := k.tryKeeping(ctx, arrivals)
	if err != nil {
		k.isRecovered = false
	}
	return err
}

func (k *keeper) tryKeeping(ctx context.Context, arrivals []arrival) error {
	if err := k.recover(ctx); err != nil {
		return err
	}
	if time.Since(k.savedAt) > savePeriod {
		if err := k.save(ctx); err != nil {
			return err
		}
	}
	var messages []*nats.Msg
	var fresh []*arrival
	for i := range arrivals {
		a := &arrivals[i]
		m := InputMessage(k.store.Pipeline, a.topic, a.contentType, a.payload, k.room)
		if m == nil {
			continue
		}
		isStored, err := k.isStored(ctx, a, m)
		if err != nil {
			return err
		}
		if isStored {
			metrics.MQTTMessages.WithLabelValues("repeated").Inc()
			continue
		}
		m.Header.Set(receiptHeader, a.receipt.String())
		messages = append(messages, m)
		fresh = append(fresh, a)
	}
	for _, a := range fresh {
		a.mayBeStored = true
	}
	if err := k.store.PublishAll(ctx, k.store.Input, messages); err != nil {
		return err
	}
	failpoint.At("mqtt.stored")
	for _, a := range fresh {
		k.receipts.add(a.receipt)
	}
	metrics.MQTTMessages.WithLabelValues("stored").Add(float64(len(fresh)))
	return nil
}

func (k *keeper) isStored(ctx context.Context, a *arrival, m *nats.Msg) (bool, error) {
	if a.mayBeStored && k.receipts.has(a.receipt) {
		return true, nil
	}
	if !a.isRetained {
		return false, nil
	}
	// A retained message is its topic's last, so the stream has it if that is its subject's last.
	last, err := k.store.Last(ctx, k.store.Input, k.store.Pipeline.Prefix(record.Part)+"*."+m.Subject)
	return last != nil && bytes.Equal(last.Data, m.Data), err
}

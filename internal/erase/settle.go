package erase

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// ends has a sequence for each stream, by its name.
type ends map[string]uint64

// settle brings the pipeline to where nothing needs the sensors' messages any more. It returns the sequences
// before which their input can go, and has stored in the erasure how far the rest is to be removed.
func (j *Job) settle(ctx context.Context) (ends, error) {
	// Readings that still wait would bring the series back, so they go first.
	if _, _, err := j.passInput(ctx); err != nil {
		return nil, err
	}
	// What the series had firing is resolved by the next ticks, and those events are to be erased too.
	health.Sleep(ctx, 2*record.TickPeriod)
	inputEnds, until, err := j.passInput(ctx)
	if err != nil {
		return nil, err
	}
	j.erasure.Until = max(j.erasure.Until, until)
	if err := j.noteOutputs(ctx); err != nil {
		return nil, err
	}
	if err := j.Store.SaveErasure(ctx, j.erasure); err != nil {
		return nil, err
	}
	if j.DB != nil {
		if err := j.await(ctx, "the sink", j.haveSinksPassed); err != nil {
			return nil, err
		}
	}
	if j.MQTT != nil {
		return inputEnds, j.await(ctx, "the results to reach the MQTT broker", j.hasMQTTPassed)
	}
	return inputEnds, nil
}

// passInput has every partition forget the sensors, in a checkpoint that lies beyond the input's present end.
// It returns that end, and the time of the last message before it.
func (j *Job) passInput(ctx context.Context) (inputEnds ends, newest int64, err error) {
	inputEnds = ends{}
	err = j.eachShard(func(b *broker.Broker) error {
		input, err := b.Info(ctx, b.Input)
		if err == nil {
			end := broker.End(input)
			inputEnds[b.Input], newest = end.Seq, max(newest, end.At)
		}
		return err
	})
	for hasPassed := false; err == nil && !hasPassed; {
		hasPassed, err = j.forgetOnce(ctx, inputEnds)
	}
	return inputEnds, newest, err
}

// forgetOnce reports whether all partitions had passed some ends when they forgot.
func (j *Job) forgetOnce(ctx context.Context, inputEnds ends) (hasPassed bool, err error) {
	// A full checkpoint is costly, so it is not asked for while a partition has yet to get there.
	if err := j.await(ctx, "the workers to catch up", func(ctx context.Context) (bool, error) {
		return j.hasCaughtUp(ctx, inputEnds)
	}); err != nil {
		return false, err
	}
	id, err := j.Store.AddErasingForget(ctx, j.Pattern)
	if err != nil {
		return false, err
	}
	err = j.await(ctx, "the workers to drop the filters", func(ctx context.Context) (hasForgotten bool, err error) {
		hasForgotten, hasPassed = true, true
		err = j.eachHead(ctx, func(b *broker.Broker, head *state.Head) {
			hasForgotten = hasForgotten && head.Forgot >= id
			hasPassed = hasPassed && head.Position.Seq >= inputEnds[b.Input]
		})
		return hasForgotten, err
	})
	if err == nil && !hasPassed {
		health.Sleep(ctx, time.Second)
	}
	return hasPassed, err
}

// hasCaughtUp goes by the workers' own word, which may be a second old.
func (j *Job) hasCaughtUp(ctx context.Context, inputEnds ends) (bool, error) {
	status, err := j.Store.Status(ctx)
	if err != nil {
		return false, err
	}
	var arrivedSince uint64
	err = j.eachShard(func(b *broker.Broker) error {
		input, err := b.Info(ctx, b.Input)
		if err == nil {
			arrivedSince += broker.End(input).Seq - min(inputEnds[b.Input], broker.End(input).Seq)
		}
		return err
	})
	return status.Lag <= arrivedSince, err
}

// eachHead leaves out the group partition while it sleeps, since it wakes at the end of the input.
func (j *Job) eachHead(ctx context.Context, visit func(*broker.Broker, *state.Head)) error {
	partitions := j.shape.Partitions
	for _, b := range j.Store.Broker.Shards(j.shape.Layout.Current) {
		for _, n := range b.Shard.Partitions(partitions) {
			head, revision, err := state.Store{Broker: b}.Head(ctx, n)
			if err != nil {
				return err
			}
			maySleep := n == broker.GroupPartition(partitions) && !b.Shard.IsSharded()
			if !maySleep || revision.Found && !head.IsAsleep {
				visit(b, &head)
			}
		}
	}
	return nil
}

// noteOutputs comes after the checkpoints, whose markers have covered all records of the input that they have passed.
func (j *Job) noteOutputs(ctx context.Context) error {
	before := j.erasure.Outputs
	j.erasure.Outputs = map[string]state.Stretch{}
	return j.eachShard(func(b *broker.Broker) error {
		output, err := b.Info(ctx, b.Output)
		if err != nil {
			return err
		}
		stretch := state.Stretch{Stream: broker.Identity(output), From: output.State.FirstSeq, To: broker.End(output).Seq}
		if earlier := before[b.Output]; earlier.Stream == stretch.Stream {
			stretch.From = earlier.From // A try that was cut short may have moved the stream's start.
		}
		j.erasure.Outputs[b.Output] = stretch
		return nil
	})
}

func (j *Job) haveSinksPassed(ctx context.Context) (bool, error) {
	return j.haveAllPassed(func(store state.Store) (broker.Position, error) {
		progress, _, err := store.Progress(ctx)
		return progress.Done, err
	})
}

func (j *Job) hasMQTTPassed(ctx context.Context) (bool, error) {
	return j.haveAllPassed(func(store state.Store) (broker.Position, error) {
		delivery, _, err := store.Delivery(ctx, j.MQTT.Name())
		if delivery.Done.Seq == 0 && store.Broker.Layout().IsRetired(store.Broker.Shard.Generation) {
			delivery.Done.Seq = j.erasure.Outputs[store.Broker.Output].To // The receiver began after it.
		}
		return delivery.Done, err
	})
}

func (j *Job) haveAllPassed(positionIn func(state.Store) (broker.Position, error)) (bool, error) {
	havePassed := true
	err := j.eachShard(func(b *broker.Broker) error {
		position, err := positionIn(state.Store{Broker: b})
		havePassed = havePassed && (err != nil || position.Seq >= j.erasure.Outputs[b.Output].To)
		return err
	})
	return havePassed, err
}

// eachShard also visits those of retired generations, unless their streams are gone.
func (j *Job) eachShard(visit func(*broker.Broker) error) error {
	for _, g := range j.shape.Layout.All() {
		for _, b := range j.Store.Broker.Shards(g) {
			err := visit(b)
			if err != nil && (!errors.Is(err, jetstream.ErrStreamNotFound) || !j.shape.Layout.IsRetired(g)) {
				return err
			}
		}
	}
	return nil
}

// await bears with errors, as while a server restarts. It says what it waits for if that takes long.
func (j *Job) await(ctx context.Context, what string, isReached func(context.Context) (bool, error)) error {
	const patience = 15 * time.Second
	toldAt := time.Now()
	for {
		hasEnded, err := isReached(ctx)
		if hasEnded && err == nil {
			return nil
		}
		if layout, err := j.Store.Broker.RefreshLayout(ctx); err == nil && layout.IsChanging() {
			return errors.New("the number of shards is changing; run this again once that has ended")
		}
		if time.Since(toldAt) > patience {
			toldAt = time.Now()
			fmt.Fprintf(j.Out, "waiting for %s; `processor status` may say why\n", what)
		}
		if !health.Sleep(ctx, 200*time.Millisecond) {
			return errors.Join(errors.New("the erasure has not ended; run this again"), err)
		}
	}
}

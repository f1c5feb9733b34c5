package erase

import (
	"context"
	"fmt"
	"strings"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// storedSubject is one that a stream has messages of.
type storedSubject struct{ stream, subject string }

func (j *Job) findInputs(ctx context.Context, found *stock) error {
	return j.eachShard(func(b *broker.Broker) error {
		subjects, err := b.Server.Subjects(ctx, b.Input, ">")
		for _, stored := range subjects {
			_, subject := b.Partition(stored, j.shape.Partitions)
			sensor, _ := b.Pipeline.Sensor(subject)
			if !j.matches(sensor) {
				sensor = record.Unescape(sensor) // A replayed sensor comes on the subject of its escaped name.
			}
			if j.matches(sensor) && !b.Pipeline.IsTick(subject) {
				found.sensors[sensor] = true
				found.inputs = append(found.inputs, storedSubject{b.Input, stored})
			}
		}
		return err
	})
}

func (j *Job) findOutputs(ctx context.Context, found *stock) error {
	return j.eachShard(func(b *broker.Broker) error {
		subjects, err := b.Server.Subjects(ctx, b.Output, ">")
		for i := 0; i < len(subjects) && err == nil; i++ {
			kind, name, _ := strings.Cut(strings.TrimPrefix(subjects[i], string(b.Results)+"."), ".")
			if kind == record.Events {
				_, name, _ = strings.Cut(name, ".")
			}
			found.hasBatches = found.hasBatches || kind == record.Batch
			if kind != record.Batch && kind != record.Marker && j.mayStart(record.Unescape(name)) {
				err = j.addOutput(ctx, b, subjects[i], found)
			}
		}
		return err
	})
}

// mayStart reports whether a series' name begins with a sensor that matches. It does not show where its sensor ends.
func (j *Job) mayStart(series string) bool {
	return j.matches(series) || record.Match(j.Pattern+".>", series)
}

// addOutput reads a subject's last message for its sensor.
func (j *Job) addOutput(ctx context.Context, b *broker.Broker, subject string, found *stock) error {
	m, err := b.Last(ctx, b.Output, subject)
	if err != nil || m == nil {
		return err
	}
	for r, err := range record.Decode(b.Results, subject, m.Data) {
		switch {
		case err != nil: // No worker has published it.
			return nil
		case r.Kind == record.ResultKind && j.matches(r.Result.Sensor):
			found.addSeries(record.Name{Sensor: r.Result.Sensor, Field: r.Result.Field}, "")
		case r.Kind == record.EventKind && j.matches(r.Event.Sensor):
			found.addSeries(record.Name{Sensor: r.Event.Sensor, Field: r.Event.Field}, r.Event.Kind)
		case r.Kind == record.RejectionKind && j.matches(r.Rejection.Sensor):
			found.sensors[r.Rejection.Sensor] = true
		default:
			return nil
		}
	}
	found.outputs = append(found.outputs, storedSubject{b.Output, subject})
	return nil
}

func (j *Job) purge(ctx context.Context, found *stock, inputEnds ends) error {
	for _, s := range found.inputs {
		if _, err := j.Store.Broker.PurgeBefore(ctx, s.stream, s.subject, inputEnds[s.stream]); err != nil {
			return fmt.Errorf("removing the messages of %s: %w", s.subject, err)
		}
	}
	for _, s := range found.outputs {
		if _, err := j.Store.Broker.PurgeBefore(ctx, s.stream, s.subject, j.erasure.Outputs[s.stream].To); err != nil {
			return fmt.Errorf("removing the messages of %s: %w", s.subject, err)
		}
	}
	return j.eachShard(func(b *broker.Broker) error {
		output, err := b.Info(ctx, b.Output)
		if err == nil {
			stretch := j.erasure.Outputs[b.Output]
			stretch.First = output.State.FirstSeq
			j.erasure.Outputs[b.Output] = stretch
		}
		return err
	})
}

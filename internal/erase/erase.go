// Package erase removes sensors for good: their filters, rows, labels, stored messages and retained MQTT messages.
//
// Every step can be done twice, so an erasure that was cut short is simply run again. Nothing is deleted before the
// workers have passed it (settle.go), so no replay changes. The request stays on record for the sink and the receivers.
package erase

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// Job is the erasure of the sensors that a pattern matches.
type Job struct {
	Store   state.Store
	DB      clickhouse.Conn // nil if the pipeline has no ClickHouse
	MQTT    *mqtt.Results   // nil if no results go to a broker
	Pattern string
	Out     io.Writer

	shape   broker.Shape
	erasure state.Erasure
}

func (j *Job) matches(sensor string) bool { return record.Match(j.Pattern, sensor) }

// Preview says what there is to remove, and reports whether that is anything. It must come before Run.
func (j *Job) Preview(ctx context.Context) (hasAny bool, err error) {
	if err := j.check(ctx); err != nil {
		return false, err
	}
	found, err := j.takeStock(ctx)
	if err != nil {
		return false, err
	}
	erasures, err := j.Store.Erasures(ctx)
	if err != nil {
		return false, err
	}
	isUnfinished := slices.ContainsFunc(erasures, func(e state.Erasure) bool { return e.Pattern == j.Pattern && !e.IsDone })
	found.print(j.Out, j.Pattern)
	return len(found.sensors) > 0 || isUnfinished, nil
}

// check refuses an erasure that could not be carried out whole.
func (j *Job) check(ctx context.Context) (err error) {
	j.shape, err = j.Store.Broker.Shape(ctx)
	if err != nil {
		return err
	}
	status, err := j.Store.Status(ctx)
	if err != nil {
		return err
	}
	isUnknownBroker := func(r state.ReceiverStatus) bool {
		return strings.HasPrefix(r.Name, mqtt.NamePrefix) && (j.MQTT == nil || r.Name != j.MQTT.Name())
	}
	switch {
	case len(status.Workers) == 0:
		return errors.New("no worker is running, and only workers can drop the filters; start one first")
	case j.shape.Version < broker.ShapeVersion:
		return errors.New("sensors can be erased only once the upgrade has ended")
	case j.shape.Layout.IsChanging():
		return errors.New("sensors can be erased only once the number of shards has changed")
	case slices.ContainsFunc(status.Receivers, isUnknownBroker):
		return errors.New("the workers publish results on an MQTT broker; give this command their MQTT settings too")
	}
	return nil
}

// Run erases the sensors. It waits for the workers for as long as it takes.
func (j *Job) Run(ctx context.Context) (err error) {
	var expired time.Time
	if j.shape.Retention > 0 {
		expired = time.Now().Add(-2 * j.shape.Retention)
	}
	j.erasure, err = j.Store.BeginErasure(ctx, j.Pattern, expired)
	if err != nil {
		return err
	}
	inputEnds, err := j.settle(ctx)
	if err != nil {
		return err
	}
	// The stock is taken again, since forgetting has resolved what was firing.
	found, err := j.takeStock(ctx)
	if err != nil {
		return err
	}
	if j.MQTT != nil {
		if err := j.MQTT.Erase(ctx, found.kindsBySeries); err != nil {
			return fmt.Errorf("on the MQTT broker: %w", err)
		}
	}
	if err := j.purge(ctx, found, inputEnds); err != nil {
		return err
	}
	if err := j.deleteRows(ctx, found); err != nil {
		return err
	}
	if err := j.removeEmptiedRuns(ctx); err != nil {
		return err
	}
	if err := j.removeLabels(ctx); err != nil {
		return err
	}
	j.erasure.IsDone = true
	if err := j.Store.SaveErasure(ctx, j.erasure); err != nil {
		return err
	}
	return j.report(ctx, found)
}

func (j *Job) removeLabels(ctx context.Context) error {
	table, _, err := labels.Load(ctx, j.Store)
	if err != nil {
		return err
	}
	if text, removed := table.Without(j.matches); removed > 0 {
		if err := j.Store.PutBlob(ctx, state.LabelsBlob, []byte(text)); err != nil {
			return err
		}
	}
	if j.DB == nil {
		return nil
	}
	return labels.Mirror(ctx, j.Store, j.DB)
}

// report says what is erased, and what remains.
func (j *Job) report(ctx context.Context, erased *stock) error {
	fmt.Fprintf(j.Out, "%d sensors are erased\n", len(erased.sensors))
	until := "RETENTION has passed"
	if j.shape.Retention == 0 {
		until = "the stream drops them, which with no RETENTION it never does"
	}
	if erased.hasBatches {
		fmt.Fprintf(j.Out, "messages of the output mode batches hold other series too, so those results stay in the "+
			"output stream until %s; the tables never get them again\n", until)
	}
	if j.shape.SourceStream != "" {
		fmt.Fprintf(j.Out, "the stream %s is not the pipeline's, and keeps their messages\n", j.shape.SourceStream)
	}
	left := newStock()
	if err := j.findInputs(ctx, left); err != nil {
		return err
	}
	if len(left.sensors) > 0 {
		fmt.Fprintf(j.Out, "%d of them are still sending, and their new readings are kept: %s\n",
			len(left.sensors), left.someSensors())
	}
	return nil
}

package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// Reading is one value of one of a sensor's fields.
type Reading struct {
	Field    string    // empty for a sensor that has only one
	Time     time.Time // the zero time stands for the moment at which the broker stores it
	Value    float64   // NaN for "no value"
	Variance float64   // of this reading, in place of the model's; 0 for none
	Unit     string
}

// Publish sends some readings of a sensor as one message, and returns once the pipeline has stored it.
// Its own retries do not double the message, unless the number of shards changes just then. After an error, the message
// may or may not be stored.
//
// It is not for a sensor that the setting INPUT_SUBJECTS covers. The pipeline rejects that on any subject but its own.
func (c *Client) Publish(ctx context.Context, sensor string, readings ...Reading) error {
	m := nats.NewMsg(c.pipeline.Named(record.Raw, sensor))
	for i := range readings {
		if err := readings[i].check(sensor); err != nil {
			return fmt.Errorf("%.100q: %w", record.SeriesName(sensor, readings[i].Field), err)
		}
		m.Data = readings[i].appendLine(m.Data, sensor)
	}
	if len(readings) == 0 {
		return nil
	}
	// In this format no name is taken for that of a time or a device.
	m.Header.Set(record.FormatHeader, record.FormatReadings)
	m.Header.Set(record.OrderHeader, record.LiveOrder)
	m.Header.Set(jetstream.MsgIDHeader, rand.Text())
	b, err := c.broker()
	if err != nil {
		return err
	}
	return c.retry(ctx, func() error {
		err := b.PublishInput(ctx, m)
		if errors.Is(err, nats.ErrMaxPayload) {
			return health.Final{Err: err}
		}
		return err
	})
}

func (r *Reading) check(sensor string) error {
	switch {
	case sensor == "":
		return errors.New("the sensor has no name")
	case max(len(sensor), len(r.Field)) > record.MaxName || !utf8.ValidString(sensor) || !utf8.ValidString(r.Field):
		return fmt.Errorf("a name must be UTF-8 of at most %d bytes", record.MaxName)
	case r.Variance < 0 || !record.IsFinite(r.Variance):
		return errors.New("the variance must be a finite number, 0 or more")
	case !record.IsUnit(r.Unit):
		return fmt.Errorf("the unit must be one line of at most %d bytes", record.MaxUnit)
	}
	return nil
}

func (r *Reading) appendLine(b []byte, sensor string) []byte {
	b = record.AppendString(append(b, `{"sensor":`...), sensor)
	if r.Field != "" {
		b = record.AppendString(append(b, `,"field":`...), r.Field)
	}
	if !r.Time.IsZero() {
		b = record.AppendString(append(b, `,"ts":`...), r.Time.UTC().Format(time.RFC3339Nano))
	}
	b = record.AppendNumber(append(b, `,"value":`...), r.Value)
	if r.Variance != 0 {
		b = record.AppendNumber(append(b, `,"variance":`...), r.Variance)
	}
	if r.Unit != "" {
		b = record.AppendString(append(b, `,"unit":`...), r.Unit)
	}
	return append(b, "}\n"...)
}

package publish

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/nats-io/nats.go"

	"fleetfilter/client"
	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/settings"
)

// Replay publishes every reading that a worker can take, and fails if there were others.
func Replay(ctx context.Context, s *settings.Settings, in *input.Reader, path string) error {
	r := replayer{
		pipeline: record.Pipeline(s.Pipeline),
		header:   nats.Header{record.ClockHeader: {rules.ClockDevice}, record.FormatHeader: {decode.FormatReadings}},
	}
	if in.Options.KeepOrder {
		r.header.Set(record.OrderHeader, record.FileOrder)
	}
	late := lateness{latestTS: map[record.Name]int64{}}
	err := With(ctx, s, func(p *broker.Publisher) error {
		if !in.Options.KeepOrder { // In a file's own order, old readings count as a clock that was set back.
			late.client = client.New(p.Conn(), client.Options{Pipeline: s.Pipeline, Domain: s.NATSDomain})
		}
		return in.Read(path, func(row []record.Reading) error {
			for i := range row {
				late.note(ctx, &row[i])
			}
			return errors.Join(r.send(p, row), ctx.Err())
		})
	})
	switch {
	case err != nil:
		return err
	case r.leftOut > 0:
		return fmt.Errorf("the stream has %d readings, but %d cannot be stored and were left out, the first being %s",
			r.sent, r.leftOut, r.firstLeftOut)
	}
	fmt.Fprintf(os.Stderr, "the stream has all %d readings\n%s", r.sent, late.notice())
	return nil
}

type replayer struct {
	pipeline      record.Pipeline
	header        nats.Header
	sent, leftOut int
	firstLeftOut  string
}

// send publishes a row as one message, so that a group sees it as one observation. Only a huge row is cut into several.
func (r *replayer) send(p *broker.Publisher, row []record.Reading) error {
	var lines []byte
	for i := range row {
		lines = r.appendLine(lines, &row[i])
		isLast := i == len(row)-1
		isFull := len(lines) >= p.MaxPayload()/2
		isReady := isLast || isFull
		if len(lines) == 0 || !isReady {
			continue
		}
		m := &nats.Msg{Subject: r.pipeline.Named(record.Raw, row[i].Sensor), Header: r.header, Data: lines}
		if err := p.Publish(m); err != nil {
			return err
		}
		lines = nil
	}
	return nil
}

func (r *replayer) appendLine(lines []byte, reading *record.Reading) []byte {
	if reason := decode.Unstorable(reading); reason != "" {
		r.leftOut++
		if r.leftOut == 1 {
			r.firstLeftOut = fmt.Sprintf("%q at %s: %s",
				record.SeriesName(reading.Sensor, reading.Field), record.AppendTime(nil, reading.TS), reason)
		}
		return lines
	}
	r.sent++
	if len(lines) > 0 {
		lines = append(lines, '\n')
	}
	return reading.AppendJSON(lines)
}

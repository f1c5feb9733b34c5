// Package client is for programs that send readings to a fleetfilter pipeline, or take its results.
//
// [Client.Publish] sends readings, and [Client.Current] asks for the latest results. [Client.Subscribe] gives each
// result and event once and in order, from a [Cursor] that the caller stores. [Client.Snapshot] joins those two: it
// gives the latest results together with the cursor that comes directly after them.
//
// A program needs to know nothing of the pipeline's output mode or its shards, and either may change while it runs.
//
// Series are chosen by a pattern on their names, as in the rules: "*" stands for one token, and a last ">" for all
// the rest. So "plant1.>" matches the series "plant1.boiler.temp".
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// Options names a pipeline. The zero value is the default one.
type Options struct {
	Pipeline string // as in the setting PIPELINE; empty for "sensors"
	Domain   string // as in the setting NATS_DOMAIN

	// OnLeftOut, if set, is called by [Client.Current] and [Client.Snapshot] when they leave series out, with their
	// number. Those have sent nothing since the pipeline was upgraded from a release without current values.
	OnLeftOut func(count int)
}

// Client reaches one pipeline. Several goroutines may use it at once.
//
// Its methods try again while the pipeline is briefly out of reach. They give up after 30 seconds without success,
// or when their context ends.
type Client struct {
	conn      *nats.Conn
	pipeline  record.Pipeline
	domain    string
	onLeftOut func(count int)
}

// New returns a client on a connection, which stays the caller's to close.
// Give that connection nats.MaxReconnects(-1) if the program is to outlast any outage.
func New(conn *nats.Conn, options Options) *Client {
	return &Client{
		conn: conn, pipeline: record.Pipeline(cmp.Or(options.Pipeline, "sensors")), domain: options.Domain,
		onLeftOut: options.OnLeftOut,
	}
}

// broker returns one that knows nothing yet, since the pipeline may have been made again.
func (c *Client) broker() (*broker.Broker, error) {
	b := broker.New(nil, c.pipeline)
	b.Conn = c.conn
	return b, b.UseDomain(c.domain)
}

const patience = 30 * time.Second

// retry returns the first error that no retry can cure, or the last one when it has lost patience.
func (c *Client) retry(ctx context.Context, try func() error) error {
	var backoff health.Backoff
	for began := time.Now(); ; {
		err := try()
		if final, isFinal := errors.AsType[health.Final](err); isFinal {
			return final.Err
		}
		if err == nil || c.conn.IsClosed() || time.Since(began) > patience {
			return err
		}
		if !health.Sleep(ctx, backoff.Next()) {
			return fmt.Errorf("%w, after: %w", ctx.Err(), err)
		}
	}
}

func checkPattern(pattern string) error {
	if err := record.CheckPattern(pattern); err != nil {
		return fmt.Errorf("the pattern %q: %w", pattern, err)
	}
	return nil
}

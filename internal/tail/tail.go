// Package tail prints the latest results of some series, and then their results and events as they come.
package tail

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"fleetfilter/client"
	"fleetfilter/internal/record"
)

// Printer says how and where to print.
type Printer struct {
	Out, Notices io.Writer
	AsJSON       bool
	Once         bool // It ends after the latest results.

	table      table
	hasLeftOut bool
}

// NoteLeftOut is for the client's option OnLeftOut.
func (p *Printer) NoteLeftOut(count int) {
	p.hasLeftOut = true
	fmt.Fprintf(p.Notices, "%d matching series have had no reading since the upgrade, and show from their next one\n", count)
}

// Print returns with no error when ctx ends.
func (p *Printer) Print(ctx context.Context, c *client.Client, pattern string) error {
	err := p.follow(ctx, c, pattern)
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (p *Printer) follow(ctx context.Context, c *client.Client, pattern string) error {
	latest, cursor, err := c.Snapshot(ctx, pattern)
	if err != nil {
		return err
	}
	if len(latest) == 0 && !p.hasLeftOut {
		p.noteNoMatch(pattern)
	}
	for i := range latest {
		p.table.makeRoomFor(latest[i].Series())
	}
	for i := range latest {
		if err := p.print(client.Record{Result: &latest[i]}); err != nil {
			return err
		}
	}
	if p.Once {
		return nil
	}
	subscription, err := c.Subscribe(ctx, pattern, cursor)
	if err != nil {
		return err
	}
	defer subscription.Close()
	for err == nil {
		err = p.printNext(ctx, subscription)
	}
	return err
}

func (p *Printer) noteNoMatch(pattern string) {
	notice := fmt.Sprintf("no series matches %q yet", pattern)
	if advice := record.PatternAdvice(pattern); advice != "" {
		notice += ": " + advice
	} else if !strings.HasSuffix(pattern, ">") {
		notice += fmt.Sprintf("; for all fields of a sensor, use %q", pattern+".>")
	}
	fmt.Fprintln(p.Notices, notice)
}

func (p *Printer) printNext(ctx context.Context, subscription *client.Subscription) error {
	item, err := subscription.Next(ctx)
	if errors.Is(err, client.ErrGap) || errors.Is(err, client.ErrRemade) {
		fmt.Fprintln(p.Notices, err)
		return nil
	}
	if err != nil {
		return err
	}
	return p.print(item)
}

func (p *Printer) print(item client.Record) (err error) {
	switch {
	case p.AsJSON && item.Result != nil:
		_, err = fmt.Fprintf(p.Out, "%s\n", item.Result.JSON)
	case p.AsJSON:
		_, err = fmt.Fprintf(p.Out, "%s\n", item.Event.JSON)
	case item.Result != nil:
		_, err = io.WriteString(p.Out, p.table.result(item.Result))
	default:
		_, err = io.WriteString(p.Out, p.table.event(item.Event))
	}
	return err
}

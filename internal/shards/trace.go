package shards

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
)

// traceEvent is what one server on a message's way says of it.
type traceEvent struct {
	Request struct{ Header nats.Header }
	Hops    int // the servers that it has passed the message on to
	Events  []struct{ Type, To string }
}

// journey is what is known of one probe. Its events may come in any order.
type journey struct {
	subject  string
	mappedTo string
	hops     map[string]int // of each server so far, by its place: "" for the first, then such as "1" and "1.2"
}

func (j *journey) add(e *traceEvent) {
	j.hops[e.Request.Header.Get("Nats-Trace-Hop")] = e.Hops
	for _, step := range e.Events {
		if step.Type == "sm" {
			j.mappedTo = step.To
		}
	}
}

// isKnownFrom reports whether the server at a place, and all after it, have spoken.
func (j *journey) isKnownFrom(place string) bool {
	hops, hasSpoken := j.hops[place]
	for hop := 1; hop <= hops; hop++ {
		if !j.isKnownFrom(strings.TrimPrefix(place+"."+strconv.Itoa(hop), ".")) {
			return false
		}
	}
	return hasSpoken
}

// trace returns where the subjects are mapped to. The server that does that may lie behind the one that is asked,
// as a hub does behind a leaf node.
func trace(ctx context.Context, conn *nats.Conn, subjects []string) (mappedTo map[string]string, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	inbox := conn.NewInbox() + "."
	events, err := conn.SubscribeSync(inbox + "*")
	if err != nil {
		return nil, err
	}
	defer func() { _ = events.Unsubscribe() }()
	underWay := map[string]*journey{} // by the subject of its events
	for i, subject := range subjects {
		destination := inbox + strconv.Itoa(i)
		underWay[destination] = &journey{subject: subject, hops: map[string]int{}}
		header := nats.Header{"Nats-Trace-Dest": {destination}, "Nats-Trace-Only": {"true"}}
		if err := conn.PublishMsg(&nats.Msg{Subject: subject, Header: header}); err != nil {
			return nil, err
		}
	}
	mappedTo = map[string]string{}
	for len(underWay) > 0 {
		m, err := events.NextMsgWithContext(ctx)
		if err != nil {
			return nil, errors.New("it does not answer the probes")
		}
		j := underWay[m.Subject]
		var event traceEvent
		if j == nil || json.Unmarshal(m.Data, &event) != nil {
			continue
		}
		j.add(&event)
		if j.mappedTo != "" || j.isKnownFrom("") {
			mappedTo[j.subject] = j.mappedTo
			delete(underWay, m.Subject)
		}
	}
	return mappedTo, nil
}

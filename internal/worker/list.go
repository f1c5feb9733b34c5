package worker

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/listing"
	"fleetfilter/internal/state"
)

const (
	listTimeout = 3 * time.Second
	// mostQueries is how many queries may wait for the filter stage. More are refused at once.
	mostQueries = 64
	// longestQuery is more than the longest names make a query, even if JSON escapes each of their bytes.
	longestQuery = 32 << 10
)

const (
	// moreHeader marks each part of an answer but the last. An answer comes in parts if max_payload is small.
	moreHeader = "Fleetfilter-More"
	// errorHeader says why a query gets no answer.
	errorHeader = "Fleetfilter-Error"
)

// parseQuery trusts nothing, since any client of the account can publish on a worker's subject.
func parseQuery(data []byte) (*listing.Query, error) {
	if len(data) > longestQuery {
		return nil, errors.New("the query is too long")
	}
	q := new(listing.Query)
	if err := json.Unmarshal(data, q); err != nil {
		return nil, errors.New("the query is not the JSON that workers send")
	}
	return q, q.Check()
}

// takeQuery answers beside the subscription, because a query waits for the filter stage and a report must not.
func (w *Worker) takeQuery(request *nats.Msg) {
	q, err := parseQuery(request.Data)
	if err != nil {
		refuse(request, err)
		return
	}
	select {
	case w.queries <- struct{}{}:
		go func() {
			defer func() { <-w.queries }()
			w.answerQuery(request, q)
		}()
	default:
		refuse(request, errors.New("too many queries are under way"))
	}
}

func refuse(request *nats.Msg, why error) {
	// The asker's timeout covers a failure to respond.
	_ = request.RespondMsg(&nats.Msg{Header: nats.Header{errorHeader: {why.Error()}}})
}

// answerQuery replies to a query about the series held.
func (w *Worker) answerQuery(request *nats.Msg, q *listing.Query) {
	ctx, cancel := context.WithTimeout(context.Background(), listTimeout)
	defer cancel()
	page, err := w.listOwn(ctx, q)
	if err != nil {
		refuse(request, err)
		return
	}
	answer, _ := json.Marshal(page) // A Page always encodes.
	// The asker's timeout covers a failure to respond.
	partBytes := int(w.Store().Broker.Conn.MaxPayload() * 3 / 4)
	for len(answer) > partBytes && partBytes > 0 {
		_ = request.RespondMsg(&nats.Msg{Header: nats.Header{moreHeader: {"1"}}, Data: answer[:partBytes]})
		answer = answer[partBytes:]
	}
	_ = request.Respond(answer)
}

// listOwn finds the sensors that have the query's labels first, so that the filter stage only has to look them up.
func (w *Worker) listOwn(ctx context.Context, q *listing.Query) (listing.Page, error) {
	if len(q.Labels) > 0 {
		// A large table may take longer to load than a query waits, and the next query should then find it.
		loading, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		table, err := w.Labels.Table(loading)
		if err != nil {
			return listing.Page{}, err
		}
		q.Sensors = table.SensorsWith(q.Labels)
	}
	return w.crew.Load().list(ctx, q)
}

// List asks every worker about its series. It also returns how many did not answer.
func (w *Worker) List(ctx context.Context, q *listing.Query) (page listing.Page, silent int, err error) {
	return List(ctx, w.Store(), q)
}

// List is Worker.List for a process that is no worker.
func List(ctx context.Context, store state.Store, q *listing.Query) (page listing.Page, silent int, err error) {
	if err := q.Check(); err != nil {
		return page, 0, err
	}
	roster, err := store.Roster(ctx)
	if err != nil {
		return page, 0, err
	}
	request, err := json.Marshal(q)
	if err != nil {
		return page, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for id := range roster.Workers {
		asking.Go(func() {
			part, err := ask(ctx, store, id, request)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				silent++
			}
			page.Merge(part, q)
		})
	}
	asking.Wait()
	return page, silent, nil
}

func ask(ctx context.Context, store state.Store, id string, request []byte) (page listing.Page, err error) {
	parts, err := store.Broker.Conn.SubscribeSync(store.Broker.Conn.NewInbox())
	if err != nil {
		return page, err
	}
	defer func() { _ = parts.Unsubscribe() }()
	if err := store.Broker.Conn.PublishRequest(store.WorkerSubject(id), parts.Subject, request); err != nil {
		return page, err
	}
	var answer []byte
	for {
		part, err := parts.NextMsgWithContext(ctx)
		if err != nil {
			return page, err
		}
		answer = append(answer, part.Data...)
		if part.Header.Get(moreHeader) == "" {
			err := json.Unmarshal(answer, &page)
			return page, err
		}
	}
}

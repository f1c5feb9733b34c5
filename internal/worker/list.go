package worker

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/state"
)

// MaxPage bounds a page of series.
const MaxPage = 200

const listTimeout = 3 * time.Second

// moreHeader marks each part of an answer but the last. An answer comes in parts if max_payload is small.
const moreHeader = "Fleetfilter-More"

// answerList replies to another worker's query about the series held.
func (w *Worker) answerList(request *nats.Msg) {
	var q fleet.Query
	var answer []byte
	if json.Unmarshal(request.Data, &q) == nil && q.Limit >= 0 && q.Limit <= MaxPage && q.Limit+q.MostActive > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), listTimeout)
		defer cancel()
		if page, err := w.stage.List(ctx, &q); err == nil {
			answer, _ = json.Marshal(page) // A Page always encodes.
		}
	}
	// The asker's timeout covers a failure to respond.
	partBytes := int(w.Store().Conn.MaxPayload() * 3 / 4)
	for len(answer) > partBytes && partBytes > 0 {
		_ = request.RespondMsg(&nats.Msg{Header: nats.Header{moreHeader: {"1"}}, Data: answer[:partBytes]})
		answer = answer[partBytes:]
	}
	_ = request.Respond(answer)
}

// List asks every worker about its series. It also returns how many did not answer.
func (w *Worker) List(ctx context.Context, q *fleet.Query) (page fleet.Page, silent int, err error) {
	return List(ctx, w.Store(), q)
}

// List is Worker.List for a process that is no worker.
func List(ctx context.Context, store state.Store, q *fleet.Query) (page fleet.Page, silent int, err error) {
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

func ask(ctx context.Context, store state.Store, id string, request []byte) (page fleet.Page, err error) {
	parts, err := store.Conn.SubscribeSync(store.Conn.NewInbox())
	if err != nil {
		return page, err
	}
	defer func() { _ = parts.Unsubscribe() }()
	if err := store.Conn.PublishRequest(store.WorkerSubject(id), parts.Subject, request); err != nil {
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

package worker

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/fleet"
)

// MaxPage bounds a page of series, so that it fits a message.
const MaxPage = 200

const surveyTimeout = 3 * time.Second

// answer replies to another worker's survey, or to its probe, which is empty.
func (w *Worker) answer(m *nats.Msg) {
	var q fleet.Query
	var reply []byte
	if json.Unmarshal(m.Data, &q) == nil && q.Limit > 0 && q.Limit <= MaxPage {
		ctx, cancel := context.WithTimeout(context.Background(), surveyTimeout)
		defer cancel()
		if page, err := w.stage.Survey(ctx, &q); err == nil {
			reply, _ = json.Marshal(page) // a Page always encodes
		}
	}
	_ = m.Respond(reply) // the asker's timeout covers a failure
}

// Survey asks every worker about its series. It also returns how many did not answer.
func (w *Worker) Survey(ctx context.Context, q *fleet.Query) (page fleet.Page, silent int, err error) {
	store := w.config.Store
	roster, err := store.Roster(ctx)
	if err != nil {
		return page, 0, err
	}
	request, err := json.Marshal(q)
	if err != nil {
		return page, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for id := range roster.Workers {
		asking.Go(func() {
			var part fleet.Page
			reply, err := store.Conn.RequestWithContext(ctx, store.WorkerSubject(id), request)
			mu.Lock()
			defer mu.Unlock()
			if err != nil || json.Unmarshal(reply.Data, &part) != nil {
				silent++
			}
			page.Merge(part, q)
		})
	}
	asking.Wait()
	return page, silent, nil
}

package worker

import (
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
	"fleetfilter/internal/watch"
)

// answer replies to a request on the worker's subject. An empty one asks how the worker is.
func (w *Worker) answer(request *nats.Msg) {
	if !broker.IsInbox(request.Reply) {
		return
	}
	if len(request.Data) > 0 {
		w.takeQuery(request)
		return
	}
	report, _ := json.Marshal(state.Report{ID: w.config.Worker, Worker: w.describe()}) // A Report always encodes.
	// The asker's timeout covers a failure.
	_ = request.Respond(report)
}

// answerEveryone handles a message to all workers: a nudge, or a search for workers that the roster lacks.
func (w *Worker) answerEveryone(m *nats.Msg) {
	if m.Reply == "" {
		w.nudge()
	} else {
		w.answer(m)
	}
}

// describe returns what the worker says of itself. One that is starting or stopping is not ill.
func (w *Worker) describe() state.Worker {
	c := w.crew.Load()
	stats := c.stats()
	return state.Worker{
		Version: broker.ShapeVersion, CanSink: w.Database() != nil, NoSink: w.noSink, Rules: w.Rules().Hash(),
		Series: stats.Series, Rate: w.rate.update(stats.Results), Lag: stats.Lag, ShardLags: c.lags(),
		Problems: w.config.Board.Problems(Starting, stopping), Warnings: w.config.Board.Risks(),
		Links: w.config.Board.Links(), HasMQTT: w.HasMQTT, Receivers: w.config.Board.Lags(),
	}
}

// rate turns a count into a rate over the last few seconds.
type rate struct {
	mu        sync.Mutex
	at        time.Time
	count     uint64
	perSecond float64
}

func (r *rate) update(count uint64) float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if elapsed := time.Since(r.at); elapsed >= 2*time.Second && count >= r.count {
		r.perSecond = float64(count-r.count) / elapsed.Seconds()
		r.at = time.Now()
		r.count = count
	}
	return r.perSecond
}

func (w *Worker) showMetrics() {
	c := w.crew.Load()
	stats := c.stats()
	metrics.Series.Set(float64(stats.Series))
	metrics.InputLag.Set(float64(stats.Lag))
	metrics.Stopped.Set(float64(stats.Stopped))
	metrics.Problems.Set(float64(len(w.config.Board.Problems())))
	w.showFiring(stats.Firing)
	c.showShards()
}

// showFiring sets the metric. A kind stays in it at 0, so that a rule in Prometheus sees it fall.
func (w *Worker) showFiring(counts map[string]int) {
	if w.firingKinds == nil {
		w.firingKinds = map[string]bool{}
	}
	for _, kind := range watch.BuiltInNames() {
		w.firingKinds[kind] = true
	}
	for _, kind := range w.Rules().AlertNames() {
		w.firingKinds[kind] = true
		w.firingKinds[kind+watch.LateSuffix] = true
	}
	for kind := range w.firingKinds {
		metrics.Firing.WithLabelValues(kind).Set(float64(counts[kind]))
	}
}

package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/current"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// This file takes a question for current values to the owner of its partition.

const (
	// answerTime is how long an owner has to answer.
	answerTime = 2 * time.Second
	// handoverTime is how long a question is asked again, since a partition may just be changing its owner.
	handoverTime = 500 * time.Millisecond
	// answerHeader has all of an answer between workers but its results, which are the payload.
	answerHeader = "Fleetfilter-Answer"
)

// serveCurrent takes the subscribers' requests until ctx ends.
func (w *Worker) serveCurrent(ctx context.Context) {
	const activity = "current values"
	b := w.Store().Broker
	subject := current.Subject(b.Pipeline)
	takesSubject := func(input string) bool { return record.Overlap(input, subject) }
	if slices.ContainsFunc(w.config.Shape.InputSubjects, takesSubject) {
		w.config.Board.Report(activity, health.Risk, "there are none, since INPUT_SUBJECTS overlaps "+subject)
		return
	}
	service := current.Service{Conn: b.Conn, Pipeline: b.Pipeline, Worker: w.config.Worker, Page: w.Current}
	if err := service.Run(ctx); err != nil {
		w.config.Board.Report(activity, health.Risk, "this worker takes no requests: "+err.Error())
	}
}

// Current returns a page of the whole pipeline's latest results, which take at most so many bytes.
func (w *Worker) Current(ctx context.Context, r current.Request, mostBytes int) (current.Page, error) {
	shape := w.config.Shape
	shape.Layout.Current = w.crew.Load().generation
	shape.InputSubjects = *w.inputSubjects.Load()
	fleet := current.Fleet{Pipeline: w.Store().Broker.Pipeline, Shape: shape, Rules: w.Rules(), Ask: w.askOwner}
	return fleet.Page(ctx, r, mostBytes)
}

// askOwner goes by the roster as this worker last saw it, and reads that again only after a failure.
func (w *Worker) askOwner(ctx context.Context, q *current.Question) (current.Answer, error) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	c := w.crew.Load()
	unit := c.units().UnitOf(q.Partition, c.partitions)
	roster := w.roster.Load()
	for {
		answer, err := w.askWorker(ctx, roster.Leases[unit], q)
		if err == nil || time.Since(began) > handoverTime || !health.Sleep(ctx, handoverTime/10) {
			return answer, err
		}
		if fresh, err := w.Store().Roster(ctx); err == nil {
			roster = &fresh
		}
	}
}

func (w *Worker) askWorker(ctx context.Context, id string, q *current.Question) (answer current.Answer, err error) {
	if id == "" {
		return answer, errors.New("no worker holds it")
	}
	if id == w.config.Worker {
		return w.crew.Load().current(ctx, q)
	}
	question, _ := json.Marshal(q) // A Question always encodes.
	reply, err := w.Store().Broker.Conn.RequestWithContext(ctx, w.questionSubject(id), question)
	if err != nil {
		return answer, fmt.Errorf("its worker %s is down, or of an earlier release (%w)", id, err)
	}
	if err := current.RefusalIn(reply); err != nil {
		return answer, err
	}
	err = json.Unmarshal([]byte(reply.Header.Get(answerHeader)), &answer)
	answer.Results = reply.Data
	return answer, err
}

func (w *Worker) questionSubject(id string) string { return w.Store().WorkerSubject(id) + ".current" }

// takeQuestion answers another worker.
func (w *Worker) takeQuestion(m *nats.Msg) {
	if !broker.IsInbox(m.Reply) {
		return
	}
	select {
	case w.questions <- struct{}{}:
		go func() {
			defer func() { <-w.questions }()
			if err := w.answerQuestion(m); err != nil {
				current.Refuse(m, err)
			}
		}()
	default:
		current.Refuse(m, current.ErrBusy)
	}
}

func (w *Worker) answerQuestion(m *nats.Msg) error {
	var q current.Question
	if err := json.Unmarshal(m.Data, &q); err != nil {
		return errors.New("the question is not the JSON that workers send")
	}
	ctx, cancel := context.WithTimeout(context.Background(), answerTime)
	defer cancel()
	answer, err := w.crew.Load().current(ctx, &q)
	if err != nil {
		return err
	}
	header, _ := json.Marshal(answer) // An Answer always encodes.
	return m.RespondMsg(&nats.Msg{Header: nats.Header{answerHeader: {string(header)}}, Data: answer.Results})
}

// current answers a question about a partition that the crew should hold.
func (c *crew) current(ctx context.Context, q *current.Question) (current.Answer, error) {
	if err := q.Check(broker.GroupPartition(c.partitions) + 1); err != nil {
		return current.Answer{}, err
	}
	if q.Generation != c.generation.Since {
		return current.Answer{}, errors.New("the number of shards is changing")
	}
	answer, err := c.stages[c.generation.ShardOf(q.Partition, c.partitions).Number].Current(ctx, q)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("its worker has not got to the question within %v", answerTime)
	}
	return answer, err
}

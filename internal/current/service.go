package current

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// MostAtOnce is how many requests one worker works on at a time. It refuses more at once.
const MostAtOnce = 256

// ErrBusy is that refusal.
var ErrBusy = Refusal{Busy, "too many requests are under way; try again"}

// Service takes a pipeline's requests, as one of any number of workers.
//
// It speaks the protocol of the package micro, but does not use its service. That one answers on any subject that a
// request names, with the worker's rights, and it stops for good when a burst overflows one of its subscriptions.
type Service struct {
	Conn     *nats.Conn
	Pipeline record.Pipeline
	Worker   string
	// Page answers a request with results of at most so many bytes.
	Page func(ctx context.Context, r Request, mostBytes int) (Page, error)

	started     time.Time
	underWay    chan struct{} // holds a token for each request
	warnOfReply sync.Once

	mu    sync.Mutex
	stats micro.EndpointStats
}

// The service as `nats micro ls` shows it. The version is that of the requests and replies.
const (
	serviceName    = "fleetfilter"
	serviceVersion = "1.0.0"
	endpointName   = "current"
)

// Run answers until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	s.started = time.Now().UTC()
	s.underWay = make(chan struct{}, MostAtOnce)
	s.stats = micro.EndpointStats{Name: endpointName, Subject: Subject(s.Pipeline), QueueGroup: micro.DefaultQueueGroup}
	requests, err := s.Conn.QueueSubscribe(Subject(s.Pipeline), micro.DefaultQueueGroup, s.take)
	if err != nil {
		return err
	}
	defer func() { _ = requests.Drain() }()
	for verb, describe := range map[micro.Verb]func() any{
		micro.PingVerb: s.ping, micro.InfoVerb: s.info, micro.StatsVerb: s.statistics,
	} {
		all := micro.APIPrefix + "." + verb.String()
		for _, subject := range []string{all, all + "." + serviceName, all + "." + serviceName + "." + s.Worker} {
			searches, err := s.Conn.Subscribe(subject, func(m *nats.Msg) { respondWith(m, describe()) })
			if err != nil {
				return err
			}
			defer func() { _ = searches.Unsubscribe() }()
		}
	}
	<-ctx.Done()
	return nil
}

func respondWith(request *nats.Msg, reply any) {
	if broker.IsInbox(request.Reply) {
		text, _ := json.Marshal(reply) // The types of micro always encode.
		_ = request.Respond(text)      // The asker's timeout covers a failure.
	}
}

func (s *Service) take(m *nats.Msg) {
	if !broker.IsInbox(m.Reply) {
		s.warnOfReply.Do(func() {
			slog.Warn("a request for current values gets no answer, since its reply subject does not start with _")
		})
		return
	}
	began := time.Now()
	select {
	case s.underWay <- struct{}{}:
		go func() {
			defer func() { <-s.underWay }()
			s.finish(m, began, s.answer(m))
		}()
	default:
		s.finish(m, began, ErrBusy)
	}
}

func (s *Service) answer(m *nats.Msg) error {
	request, err := ParseRequest(m.Data)
	if err != nil {
		return err
	}
	page, err := s.Page(context.Background(), request, MostBytes(s.Conn))
	if err != nil {
		return err
	}
	return m.Respond(page.AppendJSON(make([]byte, 0, len(page.Results)+256)))
}

// MostBytes returns how much of a reply its results may take.
func MostBytes(conn *nats.Conn) int {
	const (
		largest = 1 << 20
		rest    = 2048 // for the value of next, in which the longest key is encoded twice
	)
	return min(int(conn.MaxPayload()), largest) - rest
}

// finish counts a request, and tells the asker of an error.
func (s *Service) finish(m *nats.Msg, began time.Time, err error) {
	if err != nil {
		Refuse(m, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.NumRequests++
	s.stats.ProcessingTime += time.Since(began)
	s.stats.AverageProcessingTime = s.stats.ProcessingTime / time.Duration(s.stats.NumRequests)
	if err != nil {
		s.stats.NumErrors++
		s.stats.LastError = err.Error()
	}
}

// Refuse answers with an error, both in the headers of a service and in the body.
func Refuse(m *nats.Msg, why error) {
	code := Unavailable
	if refusal, isRefusal := errors.AsType[Refusal](why); isRefusal {
		code = refusal.Code
	}
	_ = m.RespondMsg(&nats.Msg{ // The asker's timeout covers a failure.
		Header: nats.Header{micro.ErrorHeader: {why.Error()}, micro.ErrorCodeHeader: {strconv.Itoa(code)}},
		Data:   append(record.AppendString([]byte(`{"error":`), why.Error()), '}'),
	})
}

// RefusalIn returns the error that a reply is, or nil.
func RefusalIn(reply *nats.Msg) error {
	code, err := strconv.Atoi(reply.Header.Get(micro.ErrorCodeHeader))
	if err != nil {
		return nil
	}
	return Refusal{code, reply.Header.Get(micro.ErrorHeader)}
}

func (s *Service) identity() micro.ServiceIdentity {
	return micro.ServiceIdentity{
		Name: serviceName, ID: s.Worker, Version: serviceVersion,
		Metadata: map[string]string{"pipeline": string(s.Pipeline)},
	}
}

func (s *Service) ping() any {
	return micro.Ping{ServiceIdentity: s.identity(), Type: micro.PingResponseType}
}

func (s *Service) info() any {
	return micro.Info{
		ServiceIdentity: s.identity(), Type: micro.InfoResponseType,
		Description: "The latest results of the series that match a pattern",
		Endpoints: []micro.EndpointInfo{
			{Name: endpointName, Subject: Subject(s.Pipeline), QueueGroup: micro.DefaultQueueGroup},
		},
	}
}

func (s *Service) statistics() any {
	s.mu.Lock()
	defer s.mu.Unlock()
	endpoint := s.stats
	return micro.Stats{
		ServiceIdentity: s.identity(), Type: micro.StatsResponseType, Started: s.started,
		Endpoints: []*micro.EndpointStats{&endpoint},
	}
}

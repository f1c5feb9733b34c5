package simulation

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// jetStream is the model of one NATS server. The tests in pins_test.go hold it to the real one.
type jetStream struct {
	streams    map[string]*stream
	batchLimit int
	open       map[string][]*nats.Msg       // the batches that have yet to be committed, by id
	fast       map[string]broker.FastAnswer // what is stored of the fast batches that have yet to end, by id
	restarts   uint64
}

type stream struct {
	config   jetstream.StreamConfig
	created  time.Time
	messages []broker.Stored
	last     map[string]uint64 // by subject
	grown    chan struct{}     // is closed, and replaced, when a message is stored
}

func newJetStream(batchLimit int, configs ...jetstream.StreamConfig) *jetStream {
	js := &jetStream{
		streams: map[string]*stream{}, batchLimit: batchLimit,
		open: map[string][]*nats.Msg{}, fast: map[string]broker.FastAnswer{},
	}
	for _, config := range configs {
		js.configure(config)
	}
	return js
}

// configure makes a stream, or changes it.
func (js *jetStream) configure(config jetstream.StreamConfig) {
	if js.streams[config.Name] == nil {
		js.streams[config.Name] = &stream{created: time.Now(), last: map[string]uint64{}, grown: make(chan struct{})}
	}
	js.streams[config.Name].config = config
}

func refusal(code jetstream.ErrorCode) error { return &jetstream.APIError{ErrorCode: code} }

// The server's refusals.
var (
	errFull       = refusal(10002)
	errConflict   = refusal(jetstream.JSErrCodeStreamWrongLastSequence)
	errIncomplete = refusal(10176)
	errTooLarge   = refusal(10199)

	errFastDisabled = refusal(10205)
	errUnknownBatch = refusal(10208)
)

// tear says what a server that runs out of room does to a batch. The zero value stores all of it.
type tear struct {
	// lacksRoom reports whether there is no room for a message, by its index.
	lacksRoom func(i int) bool
	// goesOn is the way of servers before 2.14.6, which skip such a message. Later ones stop at it, and do not answer.
	goesOn bool
}

// restart loses the open batches, and ends the consumers and connections.
func (js *jetStream) restart() {
	clear(js.open)
	clear(js.fast)
	js.restarts++
}

func (js *jetStream) streamOf(subject string) *stream {
	for _, s := range js.streams {
		if slices.ContainsFunc(s.config.Subjects, func(pattern string) bool { return record.Match(pattern, subject) }) {
			return s
		}
	}
	return nil
}

// publish takes a message that is the model's to keep.
func (js *jetStream) publish(m *nats.Msg, t tear) (jetstream.PubAck, error) {
	s := js.streamOf(m.Subject)
	if s == nil {
		return jetstream.PubAck{}, nats.ErrNoResponders
	}
	id := m.Header.Get("Nats-Batch-Id")
	if id == "" {
		return s.apply([]*nats.Msg{m}, tear{lacksRoom: t.lacksRoom, goesOn: true})
	}
	batch := append(js.open[id], m)
	delete(js.open, id)
	switch number, _ := strconv.Atoi(m.Header.Get("Nats-Batch-Sequence")); {
	case number > js.batchLimit:
		return jetstream.PubAck{}, errTooLarge
	case number != len(batch):
		return jetstream.PubAck{}, errIncomplete
	case m.Header.Get("Nats-Batch-Commit") == "":
		js.open[id] = batch
		return jetstream.PubAck{}, nil
	}
	return s.apply(batch, t)
}

// apply checks every condition of a batch first, and then stores its messages in a row.
func (s *stream) apply(batch []*nats.Msg, t tear) (jetstream.PubAck, error) {
	for _, m := range batch {
		if !s.isAsExpected(m) {
			return jetstream.PubAck{}, errConflict
		}
	}
	for i, m := range batch {
		switch {
		case t.lacksRoom == nil || !t.lacksRoom(i):
			s.store(m)
		case !t.goesOn:
			return jetstream.PubAck{}, errNoAnswer
		case i == len(batch)-1:
			return jetstream.PubAck{}, errFull
		}
	}
	return jetstream.PubAck{Stream: s.config.Name, Sequence: uint64(len(s.messages))}, nil
}

// isAsExpected reports whether the conditions in a message's headers hold.
func (s *stream) isAsExpected(m *nats.Msg) bool {
	holds := func(header string, seq uint64) bool {
		expected := m.Header.Get(header)
		return expected == "" || expected == strconv.FormatUint(seq, 10)
	}
	lastOfSubject := s.last[m.Subject]
	if filter := m.Header.Get(jetstream.ExpectedLastSubjSeqSubjHeader); filter != "" {
		lastOfSubject = 0
		for _, subject := range s.subjects(filter) {
			lastOfSubject = max(lastOfSubject, s.last[subject])
		}
	}
	return holds(jetstream.ExpectedLastSeqHeader, uint64(len(s.messages))) &&
		holds(jetstream.ExpectedLastSubjSeqHeader, lastOfSubject)
}

func (s *stream) store(m *nats.Msg) {
	seq := uint64(len(s.messages) + 1)
	s.messages = append(s.messages, broker.Stored{
		Subject: m.Subject, Seq: seq, Header: m.Header, Data: m.Data, Time: time.Now(),
	})
	s.last[m.Subject] = seq
	close(s.grown)
	s.grown = make(chan struct{})
}

func (s *stream) info() *jetstream.StreamInfo {
	info := &jetstream.StreamInfo{Config: s.config, Created: s.created, TimeStamp: time.Now()}
	if n := len(s.messages); n > 0 {
		info.State = jetstream.StreamState{
			Msgs: uint64(n), FirstSeq: 1, FirstTime: s.messages[0].Time, LastSeq: uint64(n),
			LastTime: s.messages[n-1].Time,
		}
	}
	return info
}

func (s *stream) get(lookup broker.Lookup) *broker.Stored {
	if seq := s.last[lookup.Last]; seq != 0 {
		return &s.messages[seq-1]
	}
	for i := max(lookup.Seq, 1) - 1; lookup.Next != "" && i < uint64(len(s.messages)); i++ {
		if record.Match(lookup.Next, s.messages[i].Subject) {
			return &s.messages[i]
		}
	}
	return nil
}

func (s *stream) subjects(filter string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.last)), func(subject string) bool {
		return !record.Match(filter, subject)
	})
}

// purge is modelled for buckets only, which are never read in order.
func (s *stream) purge(subject string) { delete(s.last, subject) }

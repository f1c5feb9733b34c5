package consumer

import (
	"slices"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// batch is the records that one commit stores, with a marker for each partition in it.
type batch struct {
	pipeline record.Pipeline
	terms    terms
	number   uint64

	marks    []mark
	entries  []entry
	text     []byte // the entries' JSON, end to end
	subjects []byte // and their subjects
	lines    []byte // the message of lines that a try is putting together
	messages int    // the most messages that its markers and single entries need

	// first and last are its place in the output stream, if one try has stored all of it. Otherwise they are 0.
	first, last uint64

	results     []record.Result
	rejections  []record.Rejection
	reasonCodes []string // of the rejections
	events      []record.Event
	unsetClocks int
}

// entry is one record of a batch.
type entry struct {
	origin        record.Origin
	text, subject span
	markIndex     int32 // the index of its partition's mark
	message       int32 // which message of the last try held it, from 0
	kind          record.Kind
	isStored      bool // A torn try has stored it.
}

type span struct{ from, to int32 }

// mark is a partition's part in a batch.
type mark struct {
	partition *partition // for the loop; the commit uses only the fields below

	n        int
	output   uint64       // the output stream's identity
	marker   state.Marker // what the batch stores
	previous state.Marker // what stands if it does not
	fence    uint64       // the sequence of the partition's last marker
	trusted  uint64       // and of the last that is known not to be from a short batch
	state    markState
	whyLost  string
}

type markState uint8

const (
	markPending markState = iota
	markStored
	markLost
)

// takeOff copies what the commit needs to know of the partition. The batch before this one has landed.
func (m *mark) takeOff() {
	p := m.partition
	m.n = p.n
	m.output = p.output
	m.fence = p.fence
	m.trusted = p.fence
	if p.isLost {
		m.state = markLost
	}
}

func (m *mark) lose(why string) {
	m.state = markLost
	m.whyLost = why
}

func (b *batch) reset(pipeline record.Pipeline, t terms, number uint64) {
	clear(b.marks)
	clear(b.results)
	*b = batch{
		pipeline: pipeline, terms: t, number: number, lines: b.lines,
		marks: b.marks[:0], entries: b.entries[:0], text: b.text[:0], subjects: b.subjects[:0], results: b.results[:0],
	}
}

// hasRoom reports whether one more partition and entry fit.
func (b *batch) hasRoom() bool {
	const perPartitionAndEntry = 3 // a marker, a message of lines, and a message of its own
	messages := b.messages + perPartitionAndEntry
	if b.terms.mode == broker.ModeBatches {
		// A message of lines ends only when the next line does not fit, so on average it is over half full.
		messages += 2*len(b.text)/b.terms.messageBytes + 1
	}
	return messages <= b.terms.messages && len(b.text) < b.terms.bytes
}

func (b *batch) addPartition(p *partition) {
	p.markIndex = int32(len(b.marks))
	b.marks = append(b.marks, mark{partition: p})
	b.messages++
	if b.terms.mode == broker.ModeBatches {
		b.messages++ // for its last message of lines
	}
}

func (b *batch) add(p *partition, r *record.Record) {
	switch r.Kind {
	case record.RejectionKind:
		r.Rejection.Fit(b.terms.messageBytes)
		b.rejections = append(b.rejections, r.Rejection)
		b.reasonCodes = append(b.reasonCodes, r.ReasonCode)
	case record.EventKind:
		b.events = append(b.events, r.Event)
	default:
		b.results = append(b.results, r.Result)
		if r.Clock == record.UnsetClock {
			b.unsetClocks++
		}
	}
	e := entry{origin: r.Origin(), markIndex: p.markIndex, kind: r.Kind}
	e.text.from = int32(len(b.text))
	e.subject.from = int32(len(b.subjects))
	b.text = r.AppendJSON(b.text)
	b.subjects = r.AppendSubject(b.subjects, b.pipeline)
	e.text.to = int32(len(b.text))
	e.subject.to = int32(len(b.subjects))
	b.entries = append(b.entries, e)
	if !b.isLine(&e) {
		b.messages++
	}
}

// isLine reports whether an entry is stored as a line of its partition's message, and not as a message of its own.
func (b *batch) isLine(e *entry) bool {
	return e.kind == record.ResultKind && b.terms.mode == broker.ModeBatches
}

// isToSend reports whether the stream has yet to store an entry.
func (b *batch) isToSend(e *entry) bool {
	return b.marks[e.markIndex].state == markPending && !e.isStored
}

// pending returns the marks that are still to be stored.
func (b *batch) pending() (marks []*mark) {
	for i := range b.marks {
		if b.marks[i].state == markPending {
			marks = append(marks, &b.marks[i])
		}
	}
	return marks
}

// isAllToSend reports whether the next try sends the whole batch.
func (b *batch) isAllToSend() bool {
	return len(b.pending()) == len(b.marks) && !slices.ContainsFunc(b.entries, func(e entry) bool { return e.isStored })
}

// count adds what was stored to the metrics, and returns the number of results.
func (b *batch) count() (stored uint64) {
	var byStatus [record.NumStatuses]float64
	var passed [record.NumKinds]int
	for i := range b.entries {
		e := &b.entries[i]
		at := passed[e.kind]
		passed[e.kind]++
		switch {
		case b.marks[e.markIndex].state != markStored:
		case e.kind == record.RejectionKind:
			metrics.Rejections.WithLabelValues(b.reasonCodes[at]).Inc()
		case e.kind == record.EventKind:
			metrics.Events.WithLabelValues(b.events[at].Kind, b.events[at].State()).Inc()
		default:
			byStatus[b.results[at].Status]++
			stored++
		}
	}
	for status, n := range byStatus {
		metrics.Results.WithLabelValues(record.Status(status).String()).Add(n)
	}
	metrics.UnsetClocks.Add(float64(b.unsetClocks))
	return stored
}

// describe fills c with the batch's records. It shares their memory, so c is valid only as long as the batch.
func (b *batch) describe(c *record.Commit) *record.Commit {
	*c = record.Commit{
		Stream: b.marks[0].output, First: b.first, Last: b.last,
		Results: b.results, Rejections: b.rejections, Events: b.events, ResultSeqs: c.ResultSeqs[:0],
	}
	for i := range b.entries {
		e := &b.entries[i]
		seq := b.first + uint64(e.message)
		switch e.kind {
		case record.RejectionKind:
			c.RejectionSeqs = append(c.RejectionSeqs, seq)
		case record.EventKind:
			c.EventSeqs = append(c.EventSeqs, seq)
		default:
			c.ResultSeqs = append(c.ResultSeqs, seq)
		}
	}
	return c
}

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
	limits   limits
	number   uint64

	shares   []share
	records  []encoded
	text     []byte // the records' JSON, end to end
	subjects []byte // and their subjects
	lines    []byte // the message of lines that a try is putting together
	messages int    // the most messages that its markers and single records need

	// first and last are its place in the output stream, if one try has stored all of it. Otherwise they are 0.
	first, last   uint64
	hasFailedFast bool // It was tried as a fast batch, in vain.

	results     []record.Result
	rejections  []record.Rejection
	reasonCodes []string // of the rejections
	events      []record.Event
	unsetClocks int
}

// encoded is one record of a batch.
type encoded struct {
	origin        record.Origin
	text, subject span
	shareIndex    int32 // the index of its partition's share
	message       int32 // which message of the last try held it, from 0
	kind          record.Kind
	isStored      bool // A torn try has stored it.
}

type span struct{ from, to int32 }

// share is a partition's part in a batch.
type share struct {
	partition *partition // for the loop; the commit uses only the fields below

	n        int
	output   uint64       // the output stream's identity
	marker   state.Marker // what the batch stores
	previous state.Marker // what stands if it does not
	fence    uint64       // the sequence of the partition's last marker
	trusted  uint64       // and of the last that is known not to be from a short batch
	state    shareState
	whyLost  string
}

type shareState uint8

const (
	sharePending shareState = iota
	shareStored
	shareLost
)

// startCommit copies what the commit needs to know of the partition. The commit before this one has ended.
func (m *share) startCommit() {
	p := m.partition
	m.n = p.n
	m.output = p.output
	m.fence = p.fence
	m.trusted = p.fence
	if p.isLost {
		m.state = shareLost
	}
}

func (m *share) lose(why string) {
	m.state = shareLost
	m.whyLost = why
}

func (b *batch) reset(pipeline record.Pipeline, t limits, number uint64) {
	clear(b.shares)
	clear(b.results)
	*b = batch{
		pipeline: pipeline, limits: t, number: number, lines: b.lines,
		shares: b.shares[:0], records: b.records[:0], text: b.text[:0], subjects: b.subjects[:0], results: b.results[:0],
	}
}

// hasRoom reports whether one more partition and record fit.
func (b *batch) hasRoom() bool {
	const perPartitionAndEntry = 3 // a marker, a message of lines, and a message of its own
	messages := b.messages + perPartitionAndEntry
	if b.limits.mode == broker.ModeBatches {
		// A message of lines ends only when the next line does not fit, so on average it is over half full.
		messages += 2*len(b.text)/b.limits.messageBytes + 1
	}
	return messages <= b.limits.messages && len(b.text) < b.limits.bytes
}

func (b *batch) addPartition(p *partition) {
	p.shareIndex = int32(len(b.shares))
	b.shares = append(b.shares, share{partition: p})
	b.messages++
	if b.limits.mode == broker.ModeBatches {
		b.messages++ // for its last message of lines
	}
}

func (b *batch) add(p *partition, r *record.Record) {
	switch r.Kind {
	case record.RejectionKind:
		r.Rejection.Fit(b.limits.messageBytes)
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
	e := encoded{origin: r.Origin(), shareIndex: p.shareIndex, kind: r.Kind}
	e.text.from = int32(len(b.text))
	e.subject.from = int32(len(b.subjects))
	b.text = r.AppendJSON(b.text)
	b.subjects = r.AppendSubject(b.subjects, b.pipeline)
	e.text.to = int32(len(b.text))
	e.subject.to = int32(len(b.subjects))
	b.records = append(b.records, e)
	if !b.isLine(&e) {
		b.messages++
	}
}

// isLine reports whether a record is stored as a line of its partition's message, and not as a message of its own.
func (b *batch) isLine(e *encoded) bool {
	return e.kind == record.ResultKind && b.limits.mode == broker.ModeBatches
}

// isToSend reports whether the stream has yet to store a record.
func (b *batch) isToSend(e *encoded) bool {
	return b.shares[e.shareIndex].state == sharePending && !e.isStored
}

// pending returns the shares that are still to be stored.
func (b *batch) pending() (shares []*share) {
	for i := range b.shares {
		if b.shares[i].state == sharePending {
			shares = append(shares, &b.shares[i])
		}
	}
	return shares
}

// isAllToSend reports whether the next try sends the whole batch.
func (b *batch) isAllToSend() bool {
	return len(b.pending()) == len(b.shares) && !slices.ContainsFunc(b.records, func(e encoded) bool { return e.isStored })
}

// count adds what was stored to the metrics, and returns the number of results.
func (b *batch) count() (stored uint64) {
	var byStatus [record.NumStatuses]float64
	var passed [record.NumKinds]int
	for i := range b.records {
		e := &b.records[i]
		at := passed[e.kind]
		passed[e.kind]++
		switch {
		case b.shares[e.shareIndex].state != shareStored:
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
		Stream: b.shares[0].output, First: b.first, Last: b.last,
		Results: b.results, Rejections: b.rejections, Events: b.events, ResultSeqs: c.ResultSeqs[:0],
	}
	for i := range b.records {
		e := &b.records[i]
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

package consumer

import (
	"fleetfilter/internal/broker"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// batch is the results that one commit stores, with a marker for each partition in it.
type batch struct {
	pipeline    record.Pipeline
	mode        string
	limits      batchLimits
	number      uint64
	floor       uint64 // a sequence of the output stream that all tries come after
	searched    uint64 // how far the stream has been searched for their tears
	entries     []entry
	text        []byte // the entries' JSON, end to end
	subjects    []byte // and their subjects
	marks       []mark
	first, last uint64 // where it is in the stream, if the server said that it stored it whole
	messages    int    // an upper bound on those that it will take

	results     []record.Result
	rejections  []record.Rejection
	unsetClocks int
}

type entry struct {
	p             *partition
	origin        record.Origin
	text, subject span
	message       int32 // which of the last try's messages held it, from 0
	rejection     bool
	stored        bool // a torn try has stored it
}

type span struct{ from, to int32 }

type mark struct {
	p            *partition
	marker       state.Marker
	previous     state.Marker // what stands if the batch is not stored
	stored       bool
	trustedFence uint64 // the last marker that is known not to be from a short batch
}

func (b *batch) reset(pipeline record.Pipeline, mode string, limits batchLimits, number uint64) {
	clear(b.entries)
	clear(b.marks)
	clear(b.results)
	*b = batch{
		pipeline: pipeline, mode: mode, limits: limits, number: number,
		entries: b.entries[:0], text: b.text[:0], subjects: b.subjects[:0], marks: b.marks[:0], results: b.results[:0],
	}
}

// hasRoom reports whether one more partition and entry fit.
func (b *batch) hasRoom() bool {
	messages := b.messages + 3
	if b.mode == broker.ModeBatches {
		messages += 2*len(b.text)/b.limits.messageBytes + 1 // Two in a row always hold more than one can.
	}
	return messages <= b.limits.messages && len(b.text) < b.limits.bytes
}

func (b *batch) addPartition(p *partition) {
	b.marks = append(b.marks, mark{p: p})
	if b.messages++; b.mode == broker.ModeBatches {
		b.messages++
	}
}

func (b *batch) add(p *partition, r *record.Record) {
	e := entry{p: p, origin: r.Origin(), rejection: r.Kind == record.RejectionKind}
	if e.rejection {
		r.Rejection.Fit(b.limits.messageBytes)
		b.rejections = append(b.rejections, r.Rejection)
	} else {
		b.results = append(b.results, r.Result)
		if r.Clock == record.UnsetClock {
			b.unsetClocks++
		}
	}
	e.text.from, e.subject.from = int32(len(b.text)), int32(len(b.subjects))
	b.text = r.AppendJSON(b.text)
	b.subjects = r.AppendSubject(b.subjects, b.pipeline)
	e.text.to, e.subject.to = int32(len(b.text)), int32(len(b.subjects))
	b.entries = append(b.entries, e)
	if e.rejection || b.mode == broker.ModeReadings {
		b.messages++
	}
}

// count adds what was stored to the metrics, and returns the number of results.
func (b *batch) count() (results uint64) {
	var byStatus [record.NumStatuses]float64
	nextResult, nextRejection := 0, 0
	for i := range b.entries {
		e := &b.entries[i]
		stored := !e.p.lost.Load()
		if e.rejection {
			if nextRejection++; stored {
				metrics.Rejections.WithLabelValues(metrics.ReasonLabel(b.rejections[nextRejection-1].Reason)).Inc()
			}
		} else if nextResult++; stored {
			byStatus[b.results[nextResult-1].Status]++
			results++
		}
	}
	for status, n := range byStatus {
		metrics.Results.WithLabelValues(record.Status(status).String()).Add(n)
	}
	metrics.UnsetClocks.Add(float64(b.unsetClocks))
	return results
}

// describe lends the batch's records as a commit to the output stream of that identity.
func (b *batch) describe(stream uint64, c *record.Commit) *record.Commit {
	*c = record.Commit{Stream: stream, First: b.first, Last: b.last, Results: b.results, Rejections: b.rejections, ResultSeqs: c.ResultSeqs[:0]}
	for i := range b.entries {
		if e := &b.entries[i]; e.rejection {
			c.RejectionSeqs = append(c.RejectionSeqs, b.first+uint64(e.message))
		} else {
			c.ResultSeqs = append(c.ResultSeqs, b.first+uint64(e.message))
		}
	}
	return c
}

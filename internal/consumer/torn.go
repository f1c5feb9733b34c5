package consumer

import (
	"bytes"
	"context"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// A server that runs out of storage while it applies a batch keeps the messages up
// to that point, without the markers. The sender then lets go of its partitions,
// and every new owner looks for its first records in the stream before it publishes them.

// isTorn reports whether the stream has the start of the last try, whose markers it lacks.
func (s *Stage) isTorn(ctx context.Context) (bool, error) {
	if s.wire.sent == 0 {
		return false, nil
	}
	m, err := s.Store.Last(ctx, s.Store.Output, s.wire.first)
	return m != nil && bytes.Contains(m.Header, []byte(s.wire.id)), err
}

// lastRecord returns the last line on a subject, if it came after the marker that p was recovered from.
func (s *Stage) lastRecord(ctx context.Context, p *partition, subject string) (line []byte) {
	err := s.Board.Retry(ctx, "recovering", func() error {
		m, err := s.Store.Last(ctx, s.Store.Output, subject)
		if m != nil && m.Seq > p.recoveredFrom {
			line = bytes.TrimSpace(m.Data)
		}
		return err
	})
	if err != nil {
		p.lost.Store(true) // the worker is stopping
	}
	return line[bytes.LastIndexByte(line, '\n')+1:]
}

// hasResult reports whether a torn batch left r in the stream. Once one is absent, so are all later ones.
func (s *Stage) hasResult(ctx context.Context, p *partition, r *record.Result) bool {
	if p.resultsAreNew {
		return false
	}
	subject := s.Store.Pipeline.Named(record.Filtered, record.SeriesName(r.Sensor, r.Field))
	if s.mode == broker.ModeBatches {
		subject = s.Store.Pipeline.Numbered(record.Batch, p.n)
	}
	last, err := record.ParseResult(s.lastRecord(ctx, p, subject))
	ours := s.mode == broker.ModeBatches || last.Sensor == r.Sensor // another partition's series may have the same name
	p.resultsAreNew = err != nil || !ours || !reaches(last.Origin, r.Origin)
	return !p.resultsAreNew
}

// hasRejection is hasResult for rejections, whose sensors may have been cut to the same name.
func (s *Stage) hasRejection(ctx context.Context, p *partition, r *record.Rejection) bool {
	if p.rejectionsAreNew {
		return false
	}
	last, err := record.ParseRejection(s.lastRecord(ctx, p, s.Store.Pipeline.Named(record.Rejected, r.Sensor)))
	ours := last.Seq == r.Seq || last.Reason == r.Reason && len(r.Sensor) < record.MaxName-3
	p.rejectionsAreNew = err != nil || !ours || !reaches(last.Origin, r.Origin)
	return !p.rejectionsAreNew
}

// reaches reports whether last is at or after o. An input stream that was made again reuses sequences, but not times.
func reaches(last, o record.Origin) bool {
	return last.Received >= o.Received && (last.Seq > o.Seq || last.Seq == o.Seq && last.Idx >= o.Idx)
}

package web

import (
	"errors"
	"math"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
)

var errNoDatabase = errors.New("ClickHouse is off or not reached yet, so there is no history")

// tables returns the pipeline's tables. It fails if a parameter was bad, so read all parameters first.
func (r *request) tables() (query.Tables, error) {
	if r.err != nil {
		return query.Tables{}, r.err
	}
	db := r.worker.Database()
	if db == nil {
		return query.Tables{}, errNoDatabase
	}
	return query.Tables{Conn: db, Pipeline: r.worker.Store().Broker.Pipeline}, nil
}

// series reads the parameters sensor and field.
func (r *request) series() query.Series {
	name := r.name()
	return query.Series{Sensor: name.Sensor, Field: name.Field}
}

// seconds reads a parameter that is a time, in Unix seconds.
func (r *request) seconds(name string, absent float64) float64 {
	return r.number(name, absent, query.FirstTime, query.LastTime)
}

// span is a series over a range of time, as a request gives it.
type span struct {
	query.Series
	from, to  float64 // Unix seconds
	isOpen    bool    // The end is left out.
	isHistory bool
}

func (r *request) span() span {
	s := span{Series: r.series()}
	s.to = r.seconds("to", float64(time.Now().Unix()+1))
	s.to = r.seconds("before", s.to)
	s.isOpen = r.param("before") != ""
	if s.isOpen && r.param("to") != "" && r.err == nil {
		r.err = badRequest("give to or before, and not both")
	}
	s.from = r.seconds("from", s.to-3600)
	if s.from > s.to && r.err == nil {
		r.err = badRequest("from must not be after to")
	}
	source := r.param("source")
	s.isHistory = source == "history"
	if source != "" && source != "readings" && !s.isHistory && r.err == nil {
		r.err = badRequest("source must be readings or history")
	}
	return s
}

// inNanoseconds allows for a float64 of seconds being exact only to a quarter of a microsecond. It widens a closed
// span a little, and rounds an open one, so that two of those which meet share no result.
func (s span) inNanoseconds() query.Span {
	const microsecond = 1000
	from, to := int64(s.from*1e9)-microsecond, int64(s.to*1e9)+microsecond
	if s.isOpen {
		from = int64(math.Round(s.from*1e6)) * microsecond
		to = int64(math.Round(s.to*1e6))*microsecond - 1
	}
	return query.Span{Series: s.Series, From: from, To: to, IsHistory: s.isHistory}
}

// results returns the first results of the requested span, in time order.
func (r *request) results(limit int) ([]record.Result, error) {
	span := r.span()
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	return tables.Results(r.Context(), span.inNanoseconds(), limit)
}

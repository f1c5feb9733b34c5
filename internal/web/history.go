package web

import (
	"math"
	"time"

	"fleetfilter/internal/query"
	"fleetfilter/internal/record"
)

// maxPoints is the most points of a chart. More results than this are put into buckets.
const maxPoints = 2000

// extent gives the times of a series' first and last results, which are null if it has none.
func (s *Server) extent(r *request) (any, error) {
	series := r.series()
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	extent, err := tables.Extent(r.Context(), series)
	return map[string]*float64{"from": extent.From, "to": extent.To}, err
}

func (s *Server) history(r *request) (any, error) {
	span := r.span()
	tables, err := r.tables()
	if err != nil {
		return nil, err
	}
	results, err := tables.Results(r.Context(), span.inNanoseconds(), maxPoints+1)
	if err != nil {
		return nil, err
	}
	if len(results) <= maxPoints {
		return pointsOf(results, 1), nil
	}
	first := float64(results[0].TS) / 1e9
	chart := &points{Bucket: max(1e-3, (span.to-first)/(maxPoints/2))}
	buckets, err := tables.Buckets(r.Context(), span.inNanoseconds(), time.Duration(chart.Bucket*1e9), maxPoints)
	for _, bucket := range buckets {
		chart.add(bucket)
	}
	return chart, err
}

// points is a chart's data, by column. In a bucket, estimate, variance and gain
// are those of its last result, so that nothing circular is averaged.
type points struct {
	Bucket   float64         `json:"bucket"` // seconds; 0 if each point is one result
	Wrap     float64         `json:"wrap"`
	TS       []float64       `json:"ts"`
	Low      []record.Number `json:"low"` // of the values applied
	High     []record.Number `json:"high"`
	Outlier  []record.Number `json:"outlier"`
	Reset    []record.Number `json:"reset"`
	Estimate []record.Number `json:"estimate"`
	Variance []record.Number `json:"variance"`
	Gain     []record.Number `json:"gain"`
}

func (p *points) add(b query.Bucket) {
	p.Wrap = b.Wrap
	p.TS = append(p.TS, b.TS)
	p.Low = append(p.Low, record.Number(b.Low))
	p.High = append(p.High, record.Number(b.High))
	p.Outlier = append(p.Outlier, record.Number(b.Outlier))
	p.Reset = append(p.Reset, record.Number(b.Reset))
	p.Estimate = append(p.Estimate, record.Number(b.Estimate))
	p.Variance = append(p.Variance, record.Number(b.Variance))
	p.Gain = append(p.Gain, record.Number(b.Gain))
}

// pointsOf keeps every stride-th result.
func pointsOf(results []record.Result, stride int) *points {
	p := &points{}
	for i := 0; i < len(results); i += stride {
		p.add(bucketOf(&results[i]))
	}
	return p
}

// bucketOf returns the bucket that holds just one result.
func bucketOf(r *record.Result) query.Bucket {
	when := func(holds bool, value float64) float64 {
		if holds {
			return value
		}
		return math.NaN()
	}
	value := when(r.Status != record.Outlier && r.Status != record.Missing, r.Value)
	isInOrder := r.Status != record.Late
	return query.Bucket{
		TS:       float64(r.TS) / 1e9,
		Wrap:     r.Wrap,
		Low:      value,
		High:     value,
		Outlier:  when(r.Status == record.Outlier, r.Value),
		Reset:    when(r.Status == record.Reset, r.Value),
		Estimate: when(isInOrder, r.Estimate),
		Variance: when(isInOrder, r.Variance),
		Gain:     when(r.Status.Applied(), r.Gain),
	}
}

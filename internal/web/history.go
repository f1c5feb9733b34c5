package web

import (
	"math"
	"slices"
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
	width := max(1e-3, (span.to-first)/(maxPoints/2))
	buckets, err := tables.Buckets(r.Context(), span.inNanoseconds(), time.Duration(width*1e9), maxPoints)
	return pointsOfBuckets(buckets, width), err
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
	var buckets []query.Bucket
	for i := 0; i < len(results); i += stride {
		buckets = append(buckets, bucketOf(&results[i]))
	}
	return pointsOfBuckets(buckets, 0)
}

// pointsOfBuckets leaves out the estimates of late results if there are others, since the line would jump between them.
func pointsOfBuckets(buckets []query.Bucket, width float64) *points {
	hasCurrent := slices.ContainsFunc(buckets, func(b query.Bucket) bool { return !b.IsLate })
	p := &points{Bucket: width}
	for _, b := range buckets {
		if b.IsLate && hasCurrent {
			b.Estimate, b.Variance = math.NaN(), math.NaN()
		}
		p.add(b)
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
	return query.Bucket{
		TS:       float64(r.TS) / 1e9,
		Wrap:     r.Wrap,
		Low:      value,
		High:     value,
		Outlier:  when(r.Status == record.Outlier, r.Value),
		Reset:    when(r.Status == record.Reset, r.Value),
		Estimate: r.Estimate,
		Variance: r.Variance,
		IsLate:   r.Status == record.Late,
		Gain:     when(r.Status.Applied(), r.Gain),
	}
}

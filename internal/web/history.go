package web

import (
	"errors"
	"fmt"
	"math"
	"mime"
	"net/http"
	"strconv"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
)

// Limits on the rows of an answer.
const (
	maxPoints   = 2000 // more results than this are put into buckets
	maxRefilter = 200_000
	maxDownload = 1_000_000
	maxReasons  = 200
)

var errNoDatabase = errors.New("ClickHouse is off or not reached yet, so there is no history")

// query runs SQL within limits, and calls scan for each row. Users' text goes in only as arguments.
func (r *request) query(sql string, args []any, scan func(driver.Rows) error) error {
	db := r.worker.Database()
	if db == nil {
		return errNoDatabase
	}
	ctx := clickhouse.Context(r.Context(), clickhouse.WithSettings(clickhouse.Settings{
		"max_execution_time": queryTime.Seconds(), "max_result_rows": maxDownload + 1, "max_threads": 2,
	}))
	rows, err := db.Query(ctx, sql, args...)
	if err == nil {
		defer rows.Close()
		for err == nil && rows.Next() {
			err = scan(rows)
		}
		err = errors.Join(err, rows.Err())
	}
	if err != nil {
		return fmt.Errorf("ClickHouse did not answer, so there is no history: %w", err)
	}
	return nil
}

// span is a series over a time range.
type span struct {
	fleet.Name
	from, to float64 // Unix seconds
}

const inSpan = ` FROM readings WHERE sensor = ? AND field = ? AND pipeline = ?
	AND ts >= fromUnixTimestamp64Nano(toInt64(?)) AND ts <= fromUnixTimestamp64Nano(toInt64(?)) `

// The tables hold the years between these Unix times.
const firstTime, lastTime = -2208988800, 9214646400

func (r *request) span() (span, []any) {
	s := span{Name: r.name(), to: r.number("to", float64(time.Now().Unix()+1), firstTime, lastTime)}
	s.from = r.number("from", s.to-3600, firstTime, lastTime)
	if s.from > s.to && r.err == nil {
		r.err = badRequest("from must not be after to")
	}
	// A float64 of seconds is exact only to a quarter of a microsecond.
	return s, []any{
		s.Sensor, s.Field, string(r.worker.Store().Pipeline), int64(s.from*1e9) - 1000, int64(s.to*1e9) + 1000,
	}
}

// results returns the first results of the requested span, in time order.
func (r *request) results(limit int) (results []record.Result, err error) {
	s, args := r.span()
	if r.err != nil {
		return nil, r.err
	}
	const columns = `SELECT toUnixTimestamp64Nano(ts), ifNull(value, nan), ifNull(predicted, nan),
		ifNull(estimate, nan), ifNull(variance, nan), ifNull(gain, nan), wrap, toUInt8(status)`
	err = r.query(columns+inSpan+"ORDER BY ts, out_seq, seq, idx LIMIT "+strconv.Itoa(limit), args,
		func(rows driver.Rows) error {
			x := record.Result{Sensor: s.Sensor, Field: s.Field}
			err := rows.Scan(&x.TS, &x.Value, &x.Predicted, &x.Estimate, &x.Variance, &x.Gain, &x.Wrap,
				(*uint8)(&x.Status))
			results = append(results, x)
			return err
		})
	return results, err
}

// extent gives the times of a series' first and last results, which are null if it has none.
func (s *Server) extent(r *request) (any, error) {
	name := r.name()
	if r.err != nil {
		return nil, r.err
	}
	var from, to *float64
	const query = `SELECT toUnixTimestamp64Nano(minOrNull(ts)) / 1e9, toUnixTimestamp64Nano(maxOrNull(ts)) / 1e9
		FROM readings WHERE sensor = ? AND field = ? AND pipeline = ?`
	err := r.query(query, []any{name.Sensor, name.Field, string(r.worker.Store().Pipeline)},
		func(rows driver.Rows) error { return rows.Scan(&from, &to) })
	return map[string]*float64{"from": from, "to": to}, err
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

func (p *points) add(ts float64, numbers [7]float64) {
	p.TS = append(p.TS, ts)
	for i, column := range []*[]record.Number{
		&p.Low, &p.High, &p.Outlier, &p.Reset, &p.Estimate, &p.Variance, &p.Gain,
	} {
		*column = append(*column, record.Number(numbers[i]))
	}
}

// pointsOf keeps every stride-th result.
func pointsOf(results []record.Result, stride int) *points {
	p := &points{}
	for i := 0; i < len(results); i += stride {
		x := &results[i]
		when := func(holds bool, v float64) float64 {
			if holds {
				return v
			}
			return math.NaN()
		}
		value := when(x.Status != record.Outlier && x.Status != record.Missing, x.Value)
		inOrder := x.Status != record.Late
		p.Wrap = x.Wrap
		p.add(float64(x.TS)/1e9, [7]float64{
			value, value, when(x.Status == record.Outlier, x.Value), when(x.Status == record.Reset, x.Value),
			when(inOrder, x.Estimate), when(inOrder, x.Variance), when(x.Status.Applied(), x.Gain),
		})
	}
	return p
}

func (s *Server) history(r *request) (any, error) {
	results, err := r.results(maxPoints + 1)
	if err != nil || len(results) <= maxPoints {
		return pointsOf(results, 1), err
	}
	span, args := r.span()
	p := &points{Bucket: max(1e-3, (span.to-float64(results[0].TS)/1e9)/(maxPoints/2))}
	const columns = `SELECT toUnixTimestamp64Nano(max(ts)) / 1e9 AS at, max(wrap),
		ifNull(minIf(value, status NOT IN ('outlier', 'missing')), nan),
		ifNull(maxIf(value, status NOT IN ('outlier', 'missing')), nan),
		ifNull(argMaxIf(value, abs(value - ifNull(estimate, 0)), status = 'outlier'), nan),
		ifNull(argMaxIf(value, ts, status = 'reset'), nan),
		ifNull(argMaxIf(estimate, ts, status != 'late'), nan), ifNull(argMaxIf(variance, ts, status != 'late'), nan),
		ifNull(argMaxIf(gain, ts, status IN ('ok', 'reset')), nan)`
	group := fmt.Sprintf("GROUP BY intDiv(toUnixTimestamp64Nano(ts), %d) ORDER BY at LIMIT %d",
		int64(p.Bucket*1e9), maxPoints)
	return p, r.query(columns+inSpan+group, args, func(rows driver.Rows) error {
		var at float64
		var n [7]float64
		err := rows.Scan(&at, &p.Wrap, &n[0], &n[1], &n[2], &n[3], &n[4], &n[5], &n[6])
		p.add(at, n)
		return err
	})
}

// refilter runs a span through the real filter as a random walk. What is not
// given of q and r is the rule's, or else what fits the span best.
func (s *Server) refilter(r *request) (any, error) {
	q := r.number("q", math.NaN(), 0, kalman.MaxValue)
	noise := r.number("r", math.NaN(), 0, kalman.MaxValue)
	results, err := r.results(maxRefilter + 1)
	if err != nil {
		return nil, err
	} else if len(results) > maxRefilter {
		return nil, badRequest("the range holds more than %d readings; zoom in", maxRefilter)
	}
	name := r.name()
	series := &hindsight.Series{
		Sensor: name.Sensor, Field: name.Field, Rule: r.worker.Rules().Rule(name.Sensor, name.Field), Results: results,
	}
	rule, interval := *series.Rule, 1.0
	own := rule.Model.Spec()
	usualQ := own.Parameters["q"]
	usualR := own.Parameters["r"]
	if n := len(results); n > 1 && results[n-1].TS > results[0].TS {
		interval = float64(results[n-1].TS-results[0].TS) / 1e9 / float64(n-1)
	}
	if own.Family != kalman.RandomWalk && math.IsNaN(q+noise) {
		fit, err := series.Fit()
		if err != nil {
			return nil, badRequest("no model fits this range: %v", err)
		}
		// At q = 0 or r = 0 a slider that multiplies q would do nothing.
		usualQ = max(fit.Q, 1e-6*fit.R/interval)
		usualR = max(fit.R, 1e-2*fit.Q*interval)
	}
	orElse := func(v, absent float64) float64 {
		if math.IsNaN(v) {
			return absent
		}
		return v
	}
	q = orElse(q, usualQ)
	noise = orElse(noise, usualR)
	walk := kalman.Spec{Gate: own.Gate, Wrap: own.Wrap}.AsRandomWalk(q, noise)
	rule.Model = walk.Model()
	return struct {
		*points
		Q    float64 `json:"q"`
		R    float64 `json:"r"`
		Rule string  `json:"rule"`
	}{
		pointsOf(series.Refilter(walk), len(results)/maxPoints+1), q, noise, "rules:\n" + rule.WalkYAML(series.Name()),
	}, nil
}

func (s *Server) download(w http.ResponseWriter, r *request) error {
	return limited(r, s.queries, queryTime, func() error {
		results, err := r.results(maxDownload + 1)
		if err != nil {
			return err
		} else if len(results) > maxDownload {
			return badRequest("the range holds more than %d readings; "+
				"choose a shorter one, or use `processor sql --format csv`", maxDownload)
		}
		name := record.SeriesName(r.param("sensor"), r.param("field")) + ".csv"
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(5 * time.Minute))
		out := resultcsv.NewWriter(w)
		for i := 0; i < len(results) && out.Write(&results[i]) == nil; i++ {
		}
		_ = out.Flush() // It fails only if the client has gone.
		return nil
	})
}

type rejectionGroup struct {
	Sensor   string    `json:"sensor" ch:"sensor"`
	Reason   string    `json:"reason" ch:"reason"`
	Count    uint64    `json:"count" ch:"count"`
	Received time.Time `json:"received" ch:"last"`
	Payload  string    `json:"payload" ch:"example"`
	Size     uint64    `json:"size" ch:"bytes"`
}

func (s *Server) rejections(r *request) (any, error) {
	since := time.Now().Add(-time.Duration(r.number("hours", 24, 0, 24*3650) * float64(time.Hour)))
	if r.err != nil {
		return nil, r.err
	}
	groups := []rejectionGroup{}
	search := r.param("search")
	err := r.query(`SELECT sensor, reason, count() AS count, max(received) AS last,
		argMax(payload, (received, idx)) AS example, argMax(size, (received, idx)) AS bytes FROM rejected
		WHERE pipeline = ? AND received >= fromUnixTimestamp64Nano(toInt64(?))
		AND positionCaseInsensitiveUTF8(concat(sensor, ' ', reason), ?) > 0
		GROUP BY sensor, reason ORDER BY last DESC LIMIT `+strconv.Itoa(maxReasons),
		[]any{string(r.worker.Store().Pipeline), since.UnixNano(), search}, func(rows driver.Rows) error {
			groups = append(groups, rejectionGroup{})
			return rows.ScanStruct(&groups[len(groups)-1])
		})
	return map[string]any{"rejections": groups}, err
}

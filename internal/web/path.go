package web

import (
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

// fix is one observation of a track.
type fix struct {
	TS        float64       `json:"ts"`
	Lat       record.Number `json:"lat"`
	Lon       record.Number `json:"lon"`
	RawLat    record.Number `json:"raw_lat"`
	RawLon    record.Number `json:"raw_lon"`
	IsOutlier bool          `json:"outlier"`
}

// path gives a track's fixes, with its estimates. The field is that of its latitude. Of many, it keeps an even share.
func (s *Server) path(r *request) (any, error) {
	span, _ := r.span()
	prefix, isLatitude := strings.CutSuffix(span.Field, "lat")
	if r.err != nil {
		return nil, r.err
	} else if !isLatitude {
		return nil, badRequest("field must be the latitude of a track, such as gps.lat")
	}
	// A longitude's record comes right after its latitude's, so the two share a message and all but 1 of their idx.
	const sql = `SELECT at, lat, lon, raw_lat, raw_lon, outlier FROM (
		SELECT toUnixTimestamp64Nano(any(ts)) / 1e9 AS at, max(status = 'outlier') = 1 AS outlier,
			ifNull(anyIf(estimate, is_lat), nan) AS lat, ifNull(anyIf(estimate, NOT is_lat), nan) AS lon,
			ifNull(anyIf(value, is_lat), nan) AS raw_lat, ifNull(anyIf(value, NOT is_lat), nan) AS raw_lon,
			row_number() OVER (ORDER BY at) AS place, count() OVER () AS total
		FROM (SELECT *, field = ? AS is_lat FROM readings
			WHERE sensor = ? AND field IN (?, ?) AND pipeline = ? AND status NOT IN ('late', 'duplicate')
			AND ts >= fromUnixTimestamp64Nano(toInt64(?)) AND ts <= fromUnixTimestamp64Nano(toInt64(?)))
		GROUP BY received, seq, idx + is_lat)
		WHERE (total - place) % (1 + intDiv(total, `
	args := []any{
		span.Field, span.Sensor, span.Field, prefix + "lon", string(r.worker.Store().Pipeline),
		int64(span.from*1e9) - 1000, int64(span.to*1e9) + 1000,
	}
	fixes := []fix{}
	err := r.query(sql+strconv.Itoa(maxPoints)+")) = 0 ORDER BY at", args, func(rows driver.Rows) error {
		var f fix
		var isOutlier uint8
		err := rows.Scan(&f.TS, (*float64)(&f.Lat), (*float64)(&f.Lon), (*float64)(&f.RawLat), (*float64)(&f.RawLon), &isOutlier)
		f.IsOutlier = isOutlier != 0
		fixes = append(fixes, f)
		return err
	})
	return map[string]any{"fixes": fixes}, err
}

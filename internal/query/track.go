package query

import (
	"context"
	"strconv"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// Fix is one observation of a track, with its estimate. A number that it lacks is NaN.
type Fix struct {
	TS             float64 // Unix seconds
	Lat, Lon       float64
	RawLat, RawLon float64
	IsOutlier      bool
}

// Fixes returns a track's fixes in time order. Of more than the limit, it keeps an even share that ends with the last.
// Those that were set aside have a share and a limit of their own. Late ones count only if there are no others.
func (t Tables) Fixes(ctx context.Context, latitude Span, longitudeField string, limit int) ([]Fix, error) {
	fixes, err := t.fixesWhere(ctx, "status NOT IN ('late', 'duplicate')", latitude, longitudeField, limit)
	if err != nil || len(fixes) > 0 {
		return fixes, err
	}
	return t.fixesWhere(ctx, "status = 'late'", latitude, longitudeField, limit)
}

func (t Tables) fixesWhere(ctx context.Context, condition string, latitude Span, longitudeField string,
	limit int) ([]Fix, error) {
	// A longitude's record comes right after its latitude's, so the two share a message and all but 1 of their idx.
	numbered := `SELECT at, lat, lon, raw_lat, raw_lon, outlier FROM (
		SELECT toUnixTimestamp64Nano(any(ts)) / 1e9 AS at, max(status = 'outlier') = 1 AS outlier,
			ifNull(anyIf(estimate, is_lat), nan) AS lat, ifNull(anyIf(estimate, NOT is_lat), nan) AS lon,
			ifNull(anyIf(value, is_lat), nan) AS raw_lat, ifNull(anyIf(value, NOT is_lat), nan) AS raw_lon,
			row_number() OVER (PARTITION BY outlier ORDER BY at) AS place, count() OVER (PARTITION BY outlier) AS total
		FROM (SELECT *, field = ? AS is_lat FROM readings
			WHERE sensor = ? AND field IN (?, ?) AND pipeline = ? AND ` + condition + `
			AND ts >= fromUnixTimestamp64Nano(toInt64(?)) AND ts <= fromUnixTimestamp64Nano(toInt64(?)))
		GROUP BY received, seq, idx + is_lat)`
	evenShare := " WHERE (total - place) % (1 + intDiv(total, " + strconv.Itoa(limit) + ")) = 0 ORDER BY at"
	args := []any{
		latitude.Field, latitude.Sensor, latitude.Field, longitudeField, string(t.Pipeline), latitude.From, latitude.To,
	}
	var fixes []Fix
	err := t.forEachRow(ctx, numbered+evenShare, args, func(rows driver.Rows) error {
		var fix Fix
		var isOutlier uint8
		err := rows.Scan(&fix.TS, &fix.Lat, &fix.Lon, &fix.RawLat, &fix.RawLon, &isOutlier)
		fix.IsOutlier = isOutlier != 0
		fixes = append(fixes, fix)
		return err
	})
	return fixes, err
}

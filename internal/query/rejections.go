package query

import (
	"context"
	"strconv"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// Rejections sums up the rejections of one sensor for one reason.
type Rejections struct {
	Sensor string
	Reason string
	Count  uint64
	// These are the last rejection's.
	Received time.Time
	Payload  string
	Size     uint64
}

// Rejections returns those since a time whose sensor or reason holds the text searched for, the newest first.
func (t Tables) Rejections(ctx context.Context, since time.Time, search string, limit int) ([]Rejections, error) {
	sql := `SELECT sensor, reason, count() AS count, max(received) AS last,
		argMax(payload, (received, idx)) AS example, argMax(size, (received, idx)) AS bytes FROM rejected
		WHERE pipeline = ? AND received >= fromUnixTimestamp64Nano(toInt64(?))
		AND positionCaseInsensitiveUTF8(concat(sensor, ' ', reason), ?) > 0
		GROUP BY sensor, reason ORDER BY last DESC LIMIT ` + strconv.Itoa(limit)
	args := []any{string(t.Pipeline), since.UnixNano(), search}
	var all []Rejections
	err := t.forEachRow(ctx, sql, args, func(rows driver.Rows) error {
		var r Rejections
		err := rows.Scan(&r.Sensor, &r.Reason, &r.Count, &r.Received, &r.Payload, &r.Size)
		all = append(all, r)
		return err
	})
	return all, err
}

package labels

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// NATS holds the labels, and ClickHouse a copy for the view `sensors`. The view shows a copy once its last row
// is stored, which has no sensor and holds the digest. So a copy that is cut short, or made twice, does no harm.

// Mirror brings that copy up to date. It costs two small reads if it is.
func Mirror(ctx context.Context, store state.Store, db clickhouse.Conn) error {
	digest, err := store.BlobDigest(ctx, state.LabelsBlob)
	if err != nil || digest == "" {
		return err
	}
	pipeline := store.Broker.Pipeline
	var newest uint64
	var shown string
	const query = "SELECT max(copy), argMax(digest, copy) FROM sensor_labels WHERE pipeline = ? AND sensor = ''"
	if err := db.QueryRow(ctx, query, string(pipeline)).Scan(&newest, &shown); err != nil || shown == digest {
		return err
	}
	table, digest, err := Load(ctx, store)
	if err != nil {
		return err
	}
	next := tableCopy{db: db, pipeline: pipeline, number: max(uint64(time.Now().UnixNano()), newest+1)}
	if err := next.insertRows(ctx, table); err != nil {
		return err
	}
	if err := next.finish(ctx, digest); err != nil {
		return err
	}
	next.dropOlder(ctx)
	return nil
}

// tableCopy is one copy of a pipeline's table.
type tableCopy struct {
	db       clickhouse.Conn
	pipeline record.Pipeline
	number   uint64
}

const insertion = "INSERT INTO sensor_labels (pipeline, copy, sensor, labels, digest)"

func (c tableCopy) insertRows(ctx context.Context, table *Table) error {
	const rowsPerBlock = 50_000
	batch, err := c.db.PrepareBatch(ctx, insertion)
	if err != nil {
		return err
	}
	defer batch.Close()
	for sensor, values := range table.Rows() {
		err := batch.Append(string(c.pipeline), c.number, sensor, table.ByName(values), "")
		if err == nil && batch.Rows() == rowsPerBlock {
			err = batch.Flush()
		}
		if err != nil {
			return err
		}
	}
	return batch.Send()
}

func (c tableCopy) finish(ctx context.Context, digest string) error {
	batch, err := c.db.PrepareBatch(ctx, insertion)
	if err != nil {
		return err
	}
	defer batch.Close()
	if err := batch.Append(string(c.pipeline), c.number, "", map[string]string{}, digest); err != nil {
		return err
	}
	return batch.Send()
}

// dropOlder ignores errors, since the old copies only take room. A worker need not have the right to drop them.
func (c tableCopy) dropOlder(ctx context.Context) {
	var older []uint64
	const query = "SELECT groupUniqArray(copy) FROM sensor_labels WHERE pipeline = ? AND copy < ?"
	_ = c.db.QueryRow(ctx, query, string(c.pipeline), c.number).Scan(&older)
	for _, number := range older {
		_ = c.db.Exec(ctx, fmt.Sprintf("ALTER TABLE sensor_labels DROP PARTITION (?, %d)", number), string(c.pipeline))
	}
}

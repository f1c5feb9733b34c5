package sqlout

import (
	"io"
	"reflect"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"github.com/parquet-go/parquet-go"
)

type parquetPrinter struct {
	writer  *parquet.GenericWriter[any]
	convert []func(any) parquet.Value
}

// ordered is a group whose fields keep the query's order, where the library's go by name.
type ordered struct {
	parquet.Group
	names []string
}

func (o ordered) Fields() []parquet.Field {
	fields := o.Group.Fields()
	slices.SortFunc(fields, func(a, b parquet.Field) int {
		return slices.Index(o.names, a.Name()) - slices.Index(o.names, b.Name())
	})
	return fields
}

func newParquet(w io.Writer, columns []driver.ColumnType) *parquetPrinter {
	p := &parquetPrinter{}
	group := ordered{parquet.Group{}, names(columns)}
	for i, c := range columns {
		for group.Group[group.names[i]] != nil {
			group.names[i] += "_" // a query may name a column twice
		}
		node, convert := parquetType(c)
		group.Group[group.names[i]] = parquet.Optional(node)
		p.convert = append(p.convert, convert)
	}
	p.writer = parquet.NewGenericWriter[any](w, parquet.NewSchema("result", group), parquet.Compression(&parquet.Zstd),
		parquet.MaxRowsPerRowGroup(500_000))
	return p
}

// parquetType keeps numbers, booleans and times, and writes all else as text.
func parquetType(c driver.ColumnType) (parquet.Node, func(any) parquet.Value) {
	t := c.ScanType()
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch zero := reflect.Zero(t); {
	case t == reflect.TypeFor[time.Time]():
		return parquet.Timestamp(parquet.Nanosecond), func(v any) parquet.Value {
			return parquet.Int64Value(v.(time.Time).UnixNano())
		}
	case t.Kind() == reflect.Bool:
		return parquet.Leaf(parquet.BooleanType), parquet.ValueOf
	case zero.CanFloat():
		return parquet.Leaf(parquet.DoubleType), func(v any) parquet.Value {
			return parquet.DoubleValue(reflect.ValueOf(v).Float())
		}
	case zero.CanInt():
		return parquet.Int(64), func(v any) parquet.Value { return parquet.Int64Value(reflect.ValueOf(v).Int()) }
	case zero.CanUint():
		return parquet.Uint(64), func(v any) parquet.Value {
			return parquet.Int64Value(int64(reflect.ValueOf(v).Uint()))
		}
	}
	layout := timeLayout(c.DatabaseTypeName(), "csv")
	return parquet.String(), func(v any) parquet.Value { return parquet.ByteArrayValue([]byte(asText(v, layout))) }
}

func (p *parquetPrinter) row(values []any) error {
	row := make(parquet.Row, len(values))
	for i, v := range values {
		row[i] = parquet.NullValue().Level(0, 0, i)
		if v != nil {
			row[i] = p.convert[i](v).Level(0, 1, i)
		}
	}
	_, err := p.writer.WriteRows([]parquet.Row{row})
	return err
}

func (p *parquetPrinter) close() error { return p.writer.Close() }

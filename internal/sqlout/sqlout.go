// Package sqlout prints the answer to a query. The native protocol has no
// formats of its own, and it is the only one that a DSN is sure to reach.
package sqlout

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/chcol"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// Formats lists what Run can print.
var Formats = []string{"table", "tsv", "csv", "jsonl", "parquet"}

// ChooseFormat returns the one of Formats that --format asks for, or if that is empty the one that suits the output.
func ChooseFormat(asked string, isTerminal bool) (string, error) {
	format := strings.ToLower(asked)
	switch {
	case format == "" && isTerminal:
		return "table", nil
	case format == "":
		return "tsv", nil
	case format == "json" || format == "ndjson":
		return "jsonl", nil
	case !slices.Contains(Formats, format):
		return "", fmt.Errorf("--format must be one of %s", strings.Join(Formats, ", "))
	case format == "parquet" && isTerminal:
		return "", errors.New("--format parquet is not for a terminal; send it to a file with >")
	}
	return format, nil
}

// printer takes rows in which NULL is nil, and any other value has had its pointers followed.
type printer interface {
	row(values []any) error
	close() error
}

// Run prints the answer to a query as it arrives.
func Run(ctx context.Context, db clickhouse.Conn, query, format string, w io.Writer) error {
	rows, err := db.Query(ctx, query)
	var refusal *clickhouse.Exception
	switch {
	case err == io.EOF: // This is a statement with no answer. The driver wraps the EOF of a broken connection.
		return nil
	case errors.As(err, &refusal):
		return fmt.Errorf("ClickHouse says: %s", refusal.Message)
	case errors.Is(err, io.EOF):
		return fmt.Errorf("ClickHouse went away before it answered, "+
			"so a statement may or may not have taken effect: %w", err)
	case err != nil:
		return err
	}
	defer rows.Close()
	columns := rows.ColumnTypes()
	out := bufio.NewWriter(w)
	var p printer
	if format == "parquet" {
		p = newParquet(out, columns)
	} else {
		p = newText(out, columns, format)
	}
	values := make([]any, len(columns))
	targets := make([]any, len(columns))
	for rows.Next() {
		for i, c := range columns {
			targets[i] = reflect.New(c.ScanType()).Interface()
		}
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i := range targets {
			values[i] = plain(reflect.ValueOf(targets[i]))
		}
		if err := p.row(values); err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return errors.Join(err, out.Flush())
	}
	return errors.Join(p.close(), out.Flush())
}

// plain follows pointers, except the last where that is what prints the value, as for a big integer.
func plain(v reflect.Value) any {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		if v.IsNil() {
			return nil
		}
		_, prints := v.Interface().(fmt.Stringer)
		if _, printsItself := v.Elem().Interface().(fmt.Stringer); prints && !printsItself {
			break
		}
		v = v.Elem()
	}
	if variant, isVariant := v.Interface().(chcol.Variant); isVariant {
		return plain(reflect.ValueOf(new(variant.Any())))
	}
	return v.Interface()
}

func names(columns []driver.ColumnType) (list []string) {
	for _, c := range columns {
		list = append(list, c.Name())
	}
	return list
}

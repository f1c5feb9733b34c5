package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"fleetfilter/internal/health"
	"fleetfilter/internal/sqlout"
)

func sqlCommand() *cobra.Command {
	var format string
	cmd := &cobra.Command{
		Use: "sql QUERY", Short: "Query ClickHouse", Args: oneArgument("one query, in quotes"),
		Long: "Query ClickHouse. On a terminal this prints a table; in a pipe, tab-separated values with no header.",
		Example: `  processor sql "SELECT sensor, count() FROM readings GROUP BY sensor"` + "\n" +
			`  processor sql --format parquet "SELECT * FROM readings_1m" > minutes.parquet`,
		RunE: online(func(ctx context.Context, s *settings, args []string) error {
			terminal := term.IsTerminal(int(os.Stdout.Fd()))
			format = strings.ToLower(format)
			switch {
			case format == "" && terminal:
				format = "table"
			case format == "":
				format = "tsv"
			case format == "json" || format == "ndjson":
				format = "jsonl"
			case !slices.Contains(sqlout.Formats, format):
				return fmt.Errorf("--format must be one of %s", strings.Join(sqlout.Formats, ", "))
			case format == "parquet" && terminal:
				return errors.New("--format parquet is not for a terminal; send it to a file with >")
			}
			db, err := connectDatabase(ctx, s)
			if err != nil {
				return err
			}
			defer db.Close()
			return sqlout.Run(ctx, db, args[0], format, os.Stdout)
		}),
	}
	cmd.Flags().StringVar(&format, "format", "", "one of "+strings.Join(sqlout.Formats, ", "))
	return cmd
}

func connectDatabase(ctx context.Context, s *settings) (clickhouse.Conn, error) {
	builtIn := s.DSN == ""
	if err := findBuiltIn(ctx, s, &s.DSN, "CLICKHOUSE_DSN"); err != nil {
		return nil, err
	}
	options, err := s.databaseOptions()
	if err != nil {
		return nil, err
	} else if options == nil {
		return nil, errors.New("CLICKHOUSE_DSN is off, so there is nothing to query")
	}
	options.ReadTimeout = 24 * time.Hour // A query may run for long, and the user can interrupt it.
	db, err := clickhouse.Open(options)
	if err != nil {
		return nil, err
	}
	// The built-in server may be starting, or making its tables.
	for try := 0; builtIn && try < 100 && db.Exec(ctx, "DESCRIBE latest") != nil; try++ {
		health.Sleep(ctx, 100*time.Millisecond)
	}
	if err := db.Ping(ctx); err != nil {
		return nil, fmt.Errorf("cannot reach ClickHouse at %s: %w", strings.Join(options.Addr, ", "), err)
	}
	return db, nil
}

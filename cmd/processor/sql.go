package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/sqlin"
	"fleetfilter/internal/sqlout"
)

func sqlCommand() *cobra.Command {
	var format string
	cmd := &cobra.Command{
		Use: "sql [QUERY]", Short: "Query ClickHouse",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 && !term.IsTerminal(int(os.Stdin.Fd())) {
				return nil
			}
			return oneArgument("one query, in quotes or on standard input")(cmd, args)
		},
		Long: "Query ClickHouse. With no QUERY, it is read from standard input.\n" +
			"On a terminal this prints a table; in a pipe, tab-separated values with no header.",
		Example: `  processor sql "SELECT sensor, count() FROM readings GROUP BY sensor"` + "\n" +
			`  processor sql --format parquet "SELECT * FROM readings_1m" > minutes.parquet` + "\n" +
			`  processor sql "INSERT INTO sites FORMAT CSVWithNames" < sites.csv`,
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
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
			query, err := sqlin.QueryOf(args)
			if err != nil {
				return err
			}
			if sqlout.NeedsData(query) {
				query, err = sqlin.WithPipedData(query)
			}
			if err != nil {
				return err
			}
			db, err := servers.ConnectDatabase(ctx, s)
			if err != nil {
				return err
			}
			defer db.Close()
			return sqlout.Run(ctx, db, query, format, os.Stdout)
		}),
	}
	cmd.Flags().StringVar(&format, "format", "", "one of "+strings.Join(sqlout.Formats, ", "))
	return cmd
}

package main

import (
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/sqlin"
	"fleetfilter/internal/sqlout"
)

func sqlCommand() *cobra.Command {
	var askedFormat string
	cmd := &cobra.Command{
		Use: "sql [QUERY]", Short: "Query ClickHouse",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 && !isTerminal(os.Stdin) {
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
			format, err := sqlout.ChooseFormat(askedFormat, isTerminal(os.Stdout))
			if err != nil {
				return err
			}
			statement, err := sqlin.Read(args, os.Stdin, isTerminal(os.Stdin))
			if err != nil {
				return err
			}
			db, err := servers.ConnectDatabase(ctx, s)
			if err != nil {
				return err
			}
			defer db.Close()
			if statement.NeedsHTTP && !s.IsDatabaseOverHTTP() {
				return sqlin.ErrNeedsHTTP
			}
			return sqlout.Run(ctx, db, statement.Text, format, os.Stdout)
		}),
	}
	cmd.Flags().StringVar(&askedFormat, "format", "", "one of "+strings.Join(sqlout.Formats, ", "))
	return cmd
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"fleetfilter/internal/rules"
)

func checkCommand() *cobra.Command {
	var isStrict bool
	cmd := &cobra.Command{
		Use: "check FILE", Short: "Check a rules file with no server; exit with 1 on a mistake",
		Args:    oneArgument("one rules file"),
		Example: "  processor check rules.yaml\n  processor check --strict rules.yaml",
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "" {
				return fmt.Errorf("the file's name is empty; see `%s --help`", cmd.CommandPath())
			}
			set, err := rules.Load(args[0])
			if err != nil {
				return err
			}
			for _, warning := range set.Warnings {
				fmt.Fprintf(cmd.ErrOrStderr(), "%s: warning: %s\n", args[0], warning)
			}
			if isStrict && len(set.Warnings) > 0 {
				return fmt.Errorf("%s has warnings, which --strict does not allow", args[0])
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s has no mistakes\n", args[0])
			return nil
		},
	}
	cmd.Flags().BoolVar(&isStrict, "strict", false, "exit with 1 on a warning too")
	return cmd
}

package main

import (
	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/input"
)

func addFileFlags(cmd *cobra.Command, in *input.Reader) {
	in.Options.Flags(cmd.Flags())
	cmd.Flags().StringVar(&in.RulesFile, "rules", "", "the rules file (default: RULES_FILE)")
	cmd.Flags().BoolVar(&in.Strict, "strict", false, "exit with 1 if any row is bad")
}

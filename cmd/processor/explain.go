package main

import (
	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/explain"
	"fleetfilter/internal/settings"
)

func explainCommand() *cobra.Command {
	var request explain.Request
	cmd := &cobra.Command{
		Use: "explain --subject SUBJECT", Short: "Show the records that a payload would give", Args: cobra.NoArgs,
		Long: "Read one payload from standard input, and print the records that it would give as JSON\n" +
			"lines, as if its series were new. Standard error says what was left out, and why.",
		Example: `  echo '{"temp":21.5,"state":"ON"}' | processor explain --subject sensors.raw.kitchen`,
		RunE: func(*cobra.Command, []string) error {
			s, err := settings.Load()
			if err != nil {
				return err
			}
			return request.Print(s)
		},
	}
	cmd.Flags().StringVar(&request.Subject, "subject", "", "the subject that the payload is published on")
	cmd.Flags().StringVar(&request.Topic, "topic", "", "in place of a subject, the topic at the broker of MQTT_URL")
	cmd.Flags().StringVar(&request.At, "at", "", "the broker's time of the message (default: now)")
	cmd.Flags().StringVar(&request.RulesFile, "rules", "", "the rules file (default: RULES_FILE)")
	cmd.Flags().StringArrayVar(&request.Headers, "header", nil, "a header, such as 'Fleetfilter-Clock: device'")
	return cmd
}

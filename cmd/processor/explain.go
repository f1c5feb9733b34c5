package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/explain"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
)

func explainCommand() *cobra.Command {
	var subject, topic, at, rulesFile string
	var headers []string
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
			pipeline := record.Pipeline(s.Pipeline)
			stored, err := explain.InputMessage(pipeline, subject, topic)
			if err != nil {
				return err
			}
			m := decode.Message{Seq: 1, Received: time.Now().UnixNano()}
			m.Sensor, m.IsRaw = pipeline.Sensor(stored.Subject)
			if at != "" {
				m.Received, err = new(datetime.Parser).Instant([]byte(at), time.UTC, 0)
				if err != nil {
					return fmt.Errorf("--at: %w", err)
				}
			}
			for _, header := range headers {
				name, value, _ := strings.Cut(header, ":")
				stored.Header[strings.TrimSpace(name)] = []string{strings.TrimSpace(value)}
			}
			m.SetHeaders(stored.Header)
			m.Payload, err = io.ReadAll(io.LimitReader(os.Stdin, 8*decode.MaxBytes))
			if err != nil {
				return err
			}
			for _, warning := range s.PatternWarnings() {
				fmt.Fprintln(os.Stderr, "warning:", warning)
			}
			return explain.Print(&m, rulesFile, s.InputSubjects)
		},
	}
	cmd.Flags().StringVar(&subject, "subject", "", "the subject that the payload is published on")
	cmd.Flags().StringVar(&topic, "topic", "", "in place of a subject, the topic at the broker of MQTT_URL")
	cmd.Flags().StringVar(&at, "at", "", "the broker's time of the message (default: now)")
	cmd.Flags().StringVar(&rulesFile, "rules", "", "the rules file (default: RULES_FILE)")
	cmd.Flags().StringArrayVar(&headers, "header", nil, "a header, such as 'Fleetfilter-Clock: device'")
	return cmd
}

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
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
			input, err := inputMessage(pipeline, subject, topic)
			if err != nil {
				return err
			}
			m := decode.Message{Seq: 1, Received: time.Now().UnixNano()}
			m.Sensor, m.IsRaw = pipeline.Sensor(input.Subject)
			if at != "" {
				m.Received, err = new(datetime.Parser).Instant([]byte(at), time.UTC, 0)
				if err != nil {
					return fmt.Errorf("--at: %w", err)
				}
			}
			for _, header := range headers {
				name, value, _ := strings.Cut(header, ":")
				input.Header[strings.TrimSpace(name)] = []string{strings.TrimSpace(value)}
			}
			m.SetHeaders(input.Header)
			m.Payload, err = io.ReadAll(io.LimitReader(os.Stdin, 8*decode.MaxBytes))
			if err != nil {
				return err
			}
			for _, warning := range s.PatternWarnings() {
				fmt.Fprintln(os.Stderr, "warning:", warning)
			}
			return explain(&m, rulesFile, s.InputSubjects)
		},
	}
	cmd.Flags().StringVar(&subject, "subject", "", "the subject that the payload is published on")
	cmd.Flags().StringVar(&topic, "topic", "", "in place of a subject, the topic at the broker of MQTT_URL")
	cmd.Flags().StringVar(&at, "at", "", "the broker's time of the message (default: now)")
	cmd.Flags().StringVar(&rulesFile, "rules", "", "the rules file (default: RULES_FILE)")
	cmd.Flags().StringArrayVar(&headers, "header", nil, "a header, such as 'Fleetfilter-Clock: device'")
	return cmd
}

// inputMessage returns the subject and the headers with which the input stream would store a message.
func inputMessage(pipeline record.Pipeline, subject, topic string) (*nats.Msg, error) {
	if (subject == "") == (topic == "") {
		return nil, errors.New("explain needs --subject, such as sensors.raw.kitchen, or else --topic")
	}
	if topic == "" {
		return nats.NewMsg(subject), nil
	}
	if m := mqtt.InputMessage(pipeline, topic, "", []byte{0}, decode.MaxBytes); m != nil {
		return m, nil
	}
	return nil, errors.New("the commands and states of Sparkplug are not taken in")
}

func explain(m *decode.Message, rulesFile string, inputSubjects []string) error {
	set, err := loadRules(rulesFile)
	if err != nil {
		return err
	}
	series := fleet.New(fleet.Settings{Rules: set, InputSubjects: inputSubjects, HasEvents: true})
	series.Decoder = &decode.Decoder{Explain: func(note string) { fmt.Fprintln(os.Stderr, note) }}
	if inputs, _ := set.Patterns(); len(inputs) > 0 {
		fmt.Fprintln(os.Stderr, whichInput(set, m.Reporter()))
	}
	var out []byte
	isNamed := map[string]bool{}
	seen := map[record.Reading]int{}
	series.Process(m, func(r *record.Record) {
		out = append(r.AppendJSON(out), '\n')
		if r.Kind != record.ResultKind {
			return
		}
		name := record.SeriesName(r.Result.Sensor, r.Result.Field)
		if set.Text != "" && !isNamed[name] {
			isNamed[name] = true
			fmt.Fprintln(os.Stderr, whichRule(set, r.Result.Sensor, r.Result.Field))
		}
		at := record.Reading{Field: r.Result.Field, TS: r.Result.TS}
		seen[at]++
		if seen[at] == 2 {
			const advice = "if they are different quantities, a rule's id_field tells them apart"
			fmt.Fprintf(os.Stderr, "%q has several readings at one time; %s\n", name, advice)
		}
	})
	_, err = os.Stdout.Write(out)
	return err
}

func whichInput(set *rules.Set, sensor string) string {
	pattern := set.Input(sensor).Match
	if pattern == "" {
		return fmt.Sprintf("no input matches the sensor %q", sensor)
	}
	return fmt.Sprintf("the sensor %q is read by the input for %q", sensor, pattern)
}

func whichRule(set *rules.Set, sensor, field string) string {
	series := record.SeriesName(sensor, field)
	if derived := set.Derived(sensor, field); derived != nil {
		return fmt.Sprintf("%q comes from the group %q", series, derived.Group.Name)
	}
	rule := set.Rule(sensor, field)
	if rule.IsDefault() {
		return fmt.Sprintf("no rule matches %q, so its model is auto", series)
	}
	return fmt.Sprintf("%q is filtered by the rule for %q", series, rule.Match)
}

// Package explain shows the records that one payload would give, and why.
package explain

import (
	"errors"
	"fmt"
	"os"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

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

func printRecords(m *decode.Message, rulesFile string, inputSubjects []string) error {
	set, err := input.LoadRules(rulesFile)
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
			if r.Result.HasRaw {
				fmt.Fprintf(os.Stderr, "%q is converted from %v\n", name, r.Result.Raw)
			}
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
	pattern := set.InputPattern(sensor)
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

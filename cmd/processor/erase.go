package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"fleetfilter/internal/erase"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/record"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
)

func eraseCommand() *cobra.Command {
	var isConfirmed bool
	cmd := &cobra.Command{
		Use: "erase PATTERN", Short: "Remove the matching sensors for good",
		Args: oneArgument("one pattern, in quotes"),
		Long: "Remove the sensors whose names match: their filters, rows, labels, stored messages and retained MQTT\n" +
			"messages. It shows what it will remove, and asks first. Workers must be running.",
		Example: "  processor erase plant1.boiler\n  processor erase --yes 'customer7.>'",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			job, err := newErasure(ctx, s, args[0])
			if err != nil {
				return err
			}
			if hasAny, err := job.Preview(ctx); err != nil || !hasAny {
				return err
			}
			if !isConfirmed && !confirm(ctx, "This cannot be undone. Erase them? [y/N] ") {
				return errors.New("nothing is erased; answer yes, or give --yes")
			}
			return job.Run(ctx)
		}),
	}
	cmd.Flags().BoolVar(&isConfirmed, "yes", false, "do not ask")
	return cmd
}

func newErasure(ctx context.Context, s *settings.Settings, pattern string) (*erase.Job, error) {
	if err := record.CheckPattern(pattern); err != nil {
		return nil, fmt.Errorf("the pattern: %w", err)
	}
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return nil, err
	}
	job := &erase.Job{Store: store, Pattern: pattern, Out: os.Stdout}
	broker, err := s.MQTTBroker()
	if err != nil {
		return nil, err
	}
	if prefix := s.ResultsPrefix(); prefix != "" {
		discovery := mqtt.Discovery{Patterns: s.MQTTDiscovery, Prefix: s.MQTTDiscoveryPrefix}
		job.MQTT = &mqtt.Results{Broker: broker, Prefix: prefix, Discovery: discovery, Store: store}
	}
	if !s.IsDatabaseOff() {
		job.DB, err = servers.ConnectDatabase(ctx, s)
	}
	return job, err
}

// confirm reads the answer beside the wait, so that Ctrl-C counts as no.
func confirm(ctx context.Context, question string) bool {
	fmt.Fprint(os.Stderr, question)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // The end of the input is no yes.
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}

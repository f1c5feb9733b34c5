package shards

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// Two input streams have no common order, and a group across sensors needs one. So the input of the groups' shard
// copies the members' messages from the others, and its own order counts.
//
// The server starts a source afresh if its list of subjects changes. So a list never does, and new members get a new one.

const (
	// MostMembers is how many sensors can be in groups across sensors while there are several shards.
	MostMembers = 4096
	// listLength is short because every copy carries its source's list in a header.
	listLength = 16
)

// memberWatch keeps the sources in step with the rules.
type memberWatch struct {
	*Steward
	rules *rules.Set // those of the last round
}

func (w *memberWatch) period(layout broker.Layout) time.Duration {
	switch {
	case !slices.ContainsFunc(layout.Live(), broker.Generation.IsSharded):
		return 0
	case w.rules != w.Rules():
		return time.Nanosecond
	}
	return 5 * time.Second
}

func (w *memberWatch) round(ctx context.Context, _ *health.Board) error {
	w.rules = w.Rules()
	shape, err := w.Store.Broker.Shape(ctx)
	if err != nil {
		return err
	}
	// The next generation has its members from the start, so that their messages are copied in the order of arrival.
	for _, g := range shape.Layout.Live() {
		isClosed := g.Is(shape.Layout.Current) && shape.Layout.Step >= broker.Draining
		if !g.IsSharded() || isClosed {
			continue
		}
		if err := w.setMembers(ctx, shape, g, true); err != nil {
			return err
		}
	}
	return nil
}

// AddMembers has a generation copy the members that it lacks. Any worker may call it, and after a failure the job
// does it. It removes none, since only the job's worker runs the groups, and its rules may be others.
func (s *Steward) AddMembers(ctx context.Context, g broker.Generation) {
	if !g.IsSharded() || !s.Rules().HasGroupsAcross() {
		return
	}
	shape, err := s.Store.Broker.Shape(ctx)
	if err == nil {
		err = s.setMembers(ctx, shape, g, false)
	}
	if err != nil {
		slog.Debug("the members of groups are added later", "cause", err)
	}
}

func (s *Steward) setMembers(ctx context.Context, shape broker.Shape, g broker.Generation, removes bool) error {
	groups := s.Store.Broker.In(broker.Shard{Generation: g, Number: g.Shards})
	input, err := groups.Info(ctx, groups.Input)
	if err != nil {
		return err
	}
	sensors := s.Rules().MemberSensors()
	missing := memberSubjects(groups, shape, sensors[:min(len(sensors), MostMembers)])
	var sources []*jetstream.StreamSource
	for _, source := range input.Config.Sources {
		before := len(missing)
		for _, subject := range broker.SubjectsOf(source) {
			delete(missing, subject)
		}
		if len(missing) < before || !removes {
			sources = append(sources, source)
		}
	}
	added, err := s.sourcesFor(ctx, shape, g, missing)
	if err != nil {
		return err
	}
	if len(added) > 0 || len(sources) < len(input.Config.Sources) {
		config := input.Config
		config.Sources = append(sources, added...)
		config.Duplicates = 0
		if _, err := groups.JS.UpdateStream(ctx, config); err != nil {
			return fmt.Errorf("stream %s: %w", groups.Input, err)
		}
	}
	if len(sensors) > MostMembers {
		return fmt.Errorf("the groups across sensors have %d sensors, and with several shards they can have %d; "+
			"they lack those from %q on", len(sensors), MostMembers, sensors[MostMembers])
	}
	return nil
}

// memberSubjects returns the subjects under which the shards store some sensors' messages, each with its partition.
func memberSubjects(b *broker.Broker, shape broker.Shape, sensors []string) map[string]int {
	subjects := map[string]int{}
	for _, sensor := range sensors {
		// Only a name whose every special character is a percent sign can be a subject as it is.
		if plain := strings.ReplaceAll(sensor, "%", "_"); record.Escape(plain) != plain {
			continue
		}
		subject := b.Pipeline.SubjectOf(sensor, shape.InputSubjects)
		n := record.PartitionOf(subject, shape.Partitions)
		subjects[b.PartitionPrefix(n)+subject] = n
	}
	return subjects
}

// sourcesFor returns sources for some subjects. Each starts where its shard has got to, as a new group does.
func (s *Steward) sourcesFor(ctx context.Context, shape broker.Shape, g broker.Generation,
	subjects map[string]int) (sources []*jetstream.StreamSource, err error) {
	for _, b := range s.Store.Broker.SensorShards(g) {
		own := slices.DeleteFunc(slices.Sorted(maps.Keys(subjects)), func(subject string) bool {
			return g.ShardOf(subjects[subject], shape.Partitions) != b.Shard
		})
		if len(own) == 0 {
			continue
		}
		start, err := reached(ctx, state.Store{Broker: b}, shape)
		if err != nil {
			return nil, err
		}
		// The server would go on where an earlier source with the same list has stopped, and copy all since then.
		// So each list has one more subject, which names its start and has no messages.
		label := b.PartitionPrefix(b.Shard.Number) + b.Pipeline.Prefix(record.Worker) + fmt.Sprint("from.", start)
		for list := range slices.Chunk(own, listLength) {
			source := &jetstream.StreamSource{Name: b.Input, OptStartSeq: start}
			for _, subject := range append(list, label) {
				transform := jetstream.SubjectTransformConfig{Source: subject}
				source.SubjectTransforms = append(source.SubjectTransforms, transform)
			}
			sources = append(sources, source)
		}
	}
	return sources, nil
}

// reached returns the first sequence of a shard's input whose results are not published.
func reached(ctx context.Context, store state.Store, shape broker.Shape) (uint64, error) {
	b := store.Broker
	marker, _, err := store.Marker(ctx, b.Shard.Partitions(shape.Partitions)[0])
	if state.IsUnread(err) {
		return 0, err
	}
	position, _, err := b.Locate(ctx, b.Input, marker.Position)
	return position.Seq, err
}

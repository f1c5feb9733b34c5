package checker

import (
	"fmt"
	"math"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// shadow is one partition, run offline.
type shadow struct {
	*fleet.Fleet
	markers []state.Marker
	forgot  int64
	rules   string
	line    []byte
}

// offline filters the input in one go, changing rules and forgetting where the markers say that each partition did.
func (e *Evidence) offline(shadows map[int]*shadow, emit func(place, []byte) error) error {
	sets := map[string]fleet.Settings{}
	for _, text := range e.Rules {
		set, err := rules.Parse(text)
		if err != nil {
			return err
		}
		for _, hasEvents := range []bool{false, true} {
			stored := e.stored(text)
			stored.HasEvents = hasEvents
			for version := range broker.ShapeVersion + 1 {
				stored.RaiseVersion(version)
				stored.SetRules(text, set.Digest())
				sets[stored.Hash()] = consumer.FleetSettings(stored, set)
			}
		}
	}
	partitions := e.Shard.Partitions(e.Partitions)
	for _, n := range partitions {
		if shadows[n] == nil {
			shadows[n] = e.newShadow(n)
		}
		shadows[n].Shard = e.Shard.Mark()
		shadows[n].markers = e.Markers[n]
	}
	copied := map[[2]string]uint64{} // the last sequence of each source, which copies again after a restore
	for _, m := range e.Input {
		if from, isCopy := broker.SourceOf(m.Header, m.At); isCopy && e.Shard.IsOfGroups() {
			source := [2]string{from.Stream, from.Subjects}
			if from.Seq <= copied[source] {
				continue
			}
			copied[source] = from.Seq
		}
		own, subject := e.names().Partition(m.Subject, e.Partitions)
		isTick := e.Pipeline.IsTick(subject)
		takers := []int{own}
		switch {
		case isTick || e.Shard.IsOfGroups():
			takers = partitions
		case !e.Shard.IsSharded():
			takers = append(takers, broker.GroupPartition(e.Partitions))
		}
		for _, n := range takers {
			if err := e.catchUp(shadows[n], sets, m.Seq); err != nil {
				return err
			}
			if n > e.Partitions && shadows[n].isAsleep() {
				continue
			}
			msg := decode.Message{IsTick: isTick, Payload: m.Data, Seq: m.Seq, Received: m.At}
			msg.Sensor, msg.IsRaw = e.Pipeline.Sensor(subject)
			msg.SetHeaders(m.Header)
			if err := e.process(shadows[n], &msg, emit); err != nil {
				return err
			}
		}
	}
	// What has changed after the last message counts in the next generation.
	for _, n := range partitions {
		if err := e.catchUp(shadows[n], sets, math.MaxUint64); err != nil && e.Shard.Until != 0 {
			return err
		}
	}
	return nil
}

// newShadow starts with no rules. The last partition is that of the groups across sensors.
func (e *Evidence) newShadow(n int) *shadow {
	s := &shadow{Fleet: fleet.New(e.settings(&rules.Set{}))}
	s.Partition = n
	s.Partitions = e.Partitions
	s.Role = fleet.OfSensors
	if n > e.Partitions {
		s.Role = fleet.AcrossSensors
	}
	if e.Seed != nil {
		e.Seed(n, s.Fleet)
	}
	return s
}

// isAsleep reports whether the group partition went no further than its last marker so far.
// Whoever gathers the evidence has waited for its markers, if it should be awake.
func (s *shadow) isAsleep() bool { return len(s.markers) == 0 || s.markers[0].IsWaking }

func (e *Evidence) process(s *shadow, m *decode.Message, emit func(place, []byte) error) (err error) {
	s.Process(m, func(r *record.Record) {
		if r.Kind == record.RejectionKind {
			r.Rejection.Fit(e.MaxRecord)
		}
		s.line = r.AppendJSON(s.line[:0])
		if err == nil {
			err = emit(place{m.Seq, r.Origin().Idx}, s.line)
		}
	})
	return err
}

func (e *Evidence) stored(rules string) *state.Settings {
	return &state.Settings{
		Rules: rules, Limits: state.Limits(e.Limits), InputSubjects: e.InputSubjects, ListsByName: e.ListsByName,
	}
}

func (e *Evidence) settings(set *rules.Set) fleet.Settings {
	return consumer.FleetSettings(e.stored(set.Text), set)
}

func (e *Evidence) catchUp(s *shadow, sets map[string]fleet.Settings, seq uint64) error {
	for ; len(s.markers) > 0 && s.markers[0].Position.Seq <= seq; s.markers = s.markers[1:] {
		marker := s.markers[0]
		if marker.IsWaking {
			s.Configure(e.settings(&rules.Set{}))
			s.rules = ""
		}
		if sets[marker.Rules].Rules == nil {
			return fmt.Errorf("a marker names unknown settings: %+v", marker)
		} else if marker.Rules != s.rules {
			s.Configure(sets[marker.Rules])
			s.rules = marker.Rules
		}
		for _, f := range e.Forgets {
			if f.ID > s.forgot && f.ID <= marker.Forgot {
				if f.IsErasing {
					s.Erase(f.Pattern)
				} else {
					s.Forget(f.Pattern)
				}
				s.forgot = f.ID
			}
		}
	}
	return nil
}

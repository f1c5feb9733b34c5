package broker

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// sourcesFor returns the input stream's sources. The server keeps its place in the source stream for each list
// of subjects, and starts a changed list afresh. So lists that still fit stay, and further subjects get a new one.
func sourcesFor(shape Shape, existing []*jetstream.StreamSource, streamIsNew bool) (sources []*jetstream.StreamSource) {
	uncovered := slices.Clone(shape.InputSubjects)
	for _, source := range existing {
		subjects := SubjectsOf(source)
		isUnwanted := func(subject string) bool { return !slices.Contains(uncovered, subject) }
		if source.Name == shape.SourceStream && len(subjects) > 0 && !slices.ContainsFunc(subjects, isUnwanted) {
			sources = append(sources, source)
			uncovered = slices.DeleteFunc(uncovered, func(subject string) bool {
				return slices.Contains(subjects, subject)
			})
		}
	}
	if len(uncovered) == 0 {
		return sources
	}
	added := &jetstream.StreamSource{Name: shape.SourceStream}
	if !streamIsNew {
		added.OptStartSeq = 1 // Otherwise the server would skip what is older than the input's last message.
	}
	for _, subject := range uncovered {
		added.SubjectTransforms = append(added.SubjectTransforms, jetstream.SubjectTransformConfig{Source: subject})
	}
	return append(sources, added)
}

// SourcePosition says how far a list of subjects has been taken in from a source stream.
type SourcePosition struct {
	Stream   string `json:"stream"`
	Subjects string `json:"subjects"`  // separated by form feeds, as the server writes them
	Seq      uint64 `json:"seq"`       // in the source stream, of the last message taken
	At       int64  `json:"at,string"` // when the input stream took it
}

// SourceOf returns where the server has copied a message from, if it did. At is the message's broker time.
func SourceOf(header nats.Header, at int64) (p SourcePosition, isCopy bool) {
	stream, rest, _ := strings.Cut(header.Get("Nats-Stream-Source"), " ")
	digits, rest, _ := strings.Cut(rest, " ")
	subjects, _, _ := strings.Cut(rest, " ")
	if subjects == "" {
		return p, false
	}
	seq, err := strconv.ParseUint(digits, 10, 64)
	return SourcePosition{Stream: stream, Subjects: subjects, Seq: seq, At: at}, err == nil
}

// Shorten puts a digest in the place of a list that never changes. Such a position covers only that list's messages.
func (p *SourcePosition) Shorten() {
	p.Subjects = digestMark + strconv.FormatUint(xxhash.Sum64String(p.Subjects), 16)
}

// IsShortened reports whether Subjects is a digest.
func (p *SourcePosition) IsShortened() bool { return strings.HasPrefix(p.Subjects, digestMark) }

// digestMark is a space, with which no subject can begin.
const digestMark = " "

// Covers reports whether a message of the source stream had been taken in by the time of p.
func (p *SourcePosition) Covers(message SourcePosition, subject string) bool {
	if message.Seq > p.Seq || message.Stream != p.Stream {
		return false
	}
	if p.IsShortened() {
		return p.Subjects == message.Subjects
	}
	for pattern := range strings.SplitSeq(p.Subjects, "\f") {
		if record.Match(pattern, subject) {
			return true
		}
	}
	return false
}

// clockSkew is how far the clock of the source's server may be ahead of that of the input's.
const clockSkew = 100 * time.Millisecond

// StillTaken returns up to which sequence the source stream, as it is now, holds the messages that were taken by
// the time of p. That is below p.Seq if the stream has since been made again, or has lost its tail.
func (b *Broker) StillTaken(ctx context.Context, p SourcePosition) (uint64, error) {
	info, err := b.Info(ctx, p.Stream)
	if errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, jetstream.ErrInvalidStreamName) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	takenBy := p.At
	if info.Created.UnixNano() <= p.At {
		if info.State.FirstSeq > p.Seq {
			return p.Seq, nil // Retention has removed them, so their sequences were not used again.
		}
		takenBy += int64(clockSkew)
	}
	taken, tooHigh := uint64(0), p.Seq+1
	for tooHigh-taken > 1 {
		middle := taken + (tooHigh-taken)/2
		m, err := b.Next(ctx, p.Stream, ">", middle)
		if err != nil {
			return 0, err
		}
		if m != nil && m.Time.UnixNano() <= takenBy {
			taken = middle
		} else {
			tooHigh = middle
		}
	}
	return taken, nil
}

// IsSourceCutOff reports whether a source stream is out of reach, or far ahead of its copy.
func IsSourceCutOff(input *jetstream.StreamInfo) bool {
	const (
		mostLag     = 1000            // A busy source is always a few messages ahead.
		longestWait = 5 * time.Second // An idle one sends a heartbeat each second.
	)
	return slices.ContainsFunc(input.Sources, func(source *jetstream.StreamSourceInfo) bool {
		return source.Lag > mostLag || source.Active < 0 || source.Active > longestWait
	})
}

// SubjectsOf returns those that a source copies.
func SubjectsOf(source *jetstream.StreamSource) (subjects []string) {
	for _, transform := range source.SubjectTransforms {
		subjects = append(subjects, transform.Source)
	}
	return subjects
}

// HasCopiedAll reports whether the input of the groups' shard has the last message of each member.
// What the server says of a source's lag may be out of date.
func (b *Broker) HasCopiedAll(ctx context.Context) (bool, error) {
	input, err := b.Info(ctx, b.Input)
	if err != nil {
		return false, err
	}
	for _, source := range input.Config.Sources {
		for _, subject := range SubjectsOf(source) {
			last, err := b.Last(ctx, source.Name, subject)
			if err != nil {
				return false, err
			}
			if last == nil || last.Seq < source.OptStartSeq {
				continue
			}
			copied, err := b.Last(ctx, b.Input, subject)
			if err != nil || copied == nil {
				return false, err
			}
			if from, _ := SourceOf(copied.Header, 0); from.Seq < last.Seq {
				return false, nil
			}
		}
	}
	return true, nil
}

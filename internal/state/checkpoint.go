package state

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"sync"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/rules"
)

// ResultsVersion rises when a release decodes or filters differently.
const ResultsVersion = 3

// Settings is everything besides the input that shapes a partition's results.
type Settings struct {
	Rules         string       `json:"rules"`
	Limits        fleet.Limits `json:"limits"`
	InputSubjects []string     `json:"input_subjects,omitempty"`
	// ListsByName is false in a pipeline that the first release made, so that an upgrade renames no series.
	ListsByName bool `json:"lists_by_name,omitempty"`
	HasEvents   bool `json:"events,omitempty"`
	// Version is the pipeline's, once that is 3 or more. It never falls.
	Version int `json:"version,omitempty"`
}

// countsVersion is the first version of a pipeline whose workers can all load the counts of Sparkplug nodes.
const countsVersion = 3

// RaiseVersion lets the settings use what a version of the pipeline has.
func (s *Settings) RaiseVersion(version int) {
	if version >= countsVersion {
		s.Version = max(s.Version, version)
	}
}

// With returns the settings as a fleet takes them. Set is their rules, parsed.
func (s *Settings) With(set *rules.Set) fleet.Settings {
	return fleet.Settings{
		Rules: set, Limits: s.Limits, InputSubjects: s.InputSubjects, ListsByPlace: !s.ListsByName,
		HasEvents: s.HasEvents, IgnoresCounts: s.Version < countsVersion,
	}
}

// Hash identifies the settings.
func (s *Settings) Hash() string {
	text := fmt.Appendf(nil, "%q %d %d %q", s.Rules, s.Limits.MaxSeries, s.Limits.ForgetAfter, s.InputSubjects)
	if s.ListsByName {
		text = append(text, " by-name"...) // Without it, the hash is that of the first release.
	}
	if s.HasEvents {
		text = append(text, " events"...)
	}
	if s.Version != 0 {
		text = fmt.Appendf(text, " v%d", s.Version)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// Head is the key that makes a checkpoint: moving it switches from one whole checkpoint to the next.
type Head struct {
	Results    int             `json:"results"` // ResultsVersion
	Partitions int             `json:"partitions"`
	Owner      string          `json:"owner"`
	Epoch      uint64          `json:"epoch"`
	Position   broker.Position `json:"position"`      // never past the marker
	Output     uint64          `json:"output,string"` // the output stream's identity
	Clock      fleet.Clock     `json:"clock"`
	Settings   Settings        `json:"settings"`
	Edits      uint64          `json:"edits"`         // counts changes that a replay of the input would not make
	Forgot     int64           `json:"forgot,string"` // the last request to forget that was applied
	Forgotten  int             `json:"forgotten"`     // the series that it matched
	Chunks     []Chunk         `json:"chunks"`        // oldest first
	Records    int             `json:"records"`       // in all chunks, replaced ones included
	Series     int             `json:"series"`
	IsAsleep   bool            `json:"asleep,omitempty"` // It is of the group partition, and the rules give that no work.

	Sources []broker.SourcePosition `json:"sources,omitempty"` // how far SOURCE_STREAM has been taken in
}

// Chunk names one value that holds series.
type Chunk struct {
	Epoch  uint64       `json:"e"`
	Number uint64       `json:"n"`
	CRC    uint32       `json:"crc"`
	Format fleet.Format `json:"f,omitempty"` // The first release wrote none, and only fleet.Untagged.
}

// version is the newest of the head's chunks and settings, so that a release which cannot read those stops at the head.
func (h *Head) version() int {
	version := max(firstVersion, h.Settings.Version)
	for _, c := range h.Chunks {
		version = max(version, int(c.Format))
	}
	return version
}

func (s Store) headKey(partition int) key { return key{s.State, "head." + strconv.Itoa(partition)} }

func (s Store) chunkKey(partition int, c Chunk) key {
	return key{s.State, fmt.Sprintf("chunk.%d.%d.%d", partition, c.Epoch, c.Number)}
}

// ChunkBytes returns how large a chunk may be, so that it fits a message even as base64.
func (s Store) ChunkBytes() int { return min(max(s.Server.Link().MaxPayload, 4<<10)/2, 512<<10) }

// Head reads a partition's head.
func (s Store) Head(ctx context.Context, partition int) (head Head, rev Revision, err error) {
	rev, err = s.load(ctx, s.headKey(partition), &head)
	return head, rev, err
}

// ErrNotOwner means that another worker has taken over.
var ErrNotOwner = errors.New("another worker has taken over")

// SwapHead moves the head from the revision seq. An earlier write of this owner
// whose answer was lost is no obstacle; anyone else's gives ErrNotOwner.
func (s Store) SwapHead(ctx context.Context, partition int, head *Head, seq uint64) (uint64, error) {
	next, err := s.swap(ctx, s.headKey(partition), head, seq)
	if !errors.Is(err, broker.ErrConflict) {
		return next, err
	}
	current, rev, err := s.Head(ctx, partition)
	if err != nil && rev.Seq == 0 {
		return 0, err
	} else if current.Owner != head.Owner || current.Epoch != head.Epoch {
		return 0, ErrNotOwner
	}
	return s.swap(ctx, s.headKey(partition), head, rev.Seq)
}

// PutChunk stores a chunk under a key that is new for this epoch and number.
func (s Store) PutChunk(ctx context.Context, partition int, epoch, number uint64, format fleet.Format,
	data []byte) (Chunk, error) {
	c := Chunk{Epoch: epoch, Number: number, CRC: crc32.ChecksumIEEE(data), Format: format}
	k := s.chunkKey(partition, c)
	_, err := s.Publish(ctx, k.stream(), &nats.Msg{Subject: s.KeyAddress(k.subject()), Data: data})
	return c, err
}

// DropChunks deletes chunks that no head has ever named.
func (s Store) DropChunks(ctx context.Context, partition int, chunks []Chunk) error {
	for _, c := range chunks {
		k := s.chunkKey(partition, c)
		if err := s.Server.Purge(ctx, k.stream(), k.subject()); err != nil {
			return err
		}
	}
	return nil
}

// LoadChunks reads a checkpoint's series into an empty fleet. Each chunk is decoded while the next is fetched.
func (s Store) LoadChunks(ctx context.Context, partition int, head *Head, into *fleet.Fleet) error {
	var decoding sync.WaitGroup
	var decodeErr error
	for _, c := range head.Chunks {
		k := s.chunkKey(partition, c)
		data, err := s.fetchChunk(ctx, k, c)
		decoding.Wait()
		if err := cmp.Or(decodeErr, err); err != nil {
			return err
		}
		decoding.Go(func() { decodeErr = decodeChunk(k, c, data, into) })
	}
	decoding.Wait()
	if decodeErr != nil {
		return decodeErr
	}
	if err := into.Loaded(head.Clock); err != nil {
		return fmt.Errorf("the checkpoint %w: %w", ErrCorrupt, err)
	}
	return nil
}

// fetchChunk takes any replica's copy that has the right checksum. Only the leader can say that a chunk is damaged.
func (s Store) fetchChunk(ctx context.Context, k key, c Chunk) ([]byte, error) {
	if data := s.Server.Peek(ctx, k.stream(), k.subject()); data != nil && crc32.ChecksumIEEE(data) == c.CRC {
		return data, nil
	}
	m, err := s.Last(ctx, k.stream(), k.subject())
	switch {
	case err != nil:
		return nil, err
	case m == nil || len(m.Data) == 0:
		return nil, fmt.Errorf("the checkpoint %w: the key %s is missing", ErrCorrupt, k.name)
	case crc32.ChecksumIEEE(m.Data) != c.CRC:
		return nil, fmt.Errorf("the key %s %w", k.name, ErrCorrupt)
	}
	return m.Data, nil
}

func decodeChunk(k key, c Chunk, data []byte, into *fleet.Fleet) error {
	switch err := into.Load(data, cmp.Or(c.Format, fleet.Untagged)); {
	case errors.Is(err, fleet.ErrUnknownTag):
		return fmt.Errorf("the key %s %w: %w", k.name, ErrNewer, err)
	case err != nil:
		return fmt.Errorf("the key %s %w: %w", k.name, ErrCorrupt, err)
	}
	return nil
}

// Sweep deletes the chunks that head, which the caller has just stored, does not
// name. Those of later epochs stay: they are a new owner's.
func (s Store) Sweep(ctx context.Context, partition int, head *Head) error {
	named := map[string]bool{}
	for _, c := range head.Chunks {
		named[s.chunkKey(partition, c).subject()] = true
	}
	prefix := key{s.State, fmt.Sprintf("chunk.%d.", partition)}
	subjects, err := s.Server.Subjects(ctx, prefix.stream(), prefix.subject()+">")
	if err != nil {
		return err
	}
	for _, subject := range subjects {
		var epoch uint64
		_, err := fmt.Sscanf(subject, prefix.subject()+"%d", &epoch)
		if err != nil || named[subject] || epoch > head.Epoch {
			continue
		}
		// Purging the subject leaves no tombstone, as KV's own delete would.
		if err := s.Server.Purge(ctx, prefix.stream(), subject); err != nil {
			return err
		}
	}
	return nil
}

package state

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"sync"

	"fleetfilter/internal/broker"
)

// ResultsVersion rises when a release decodes or filters differently.
const ResultsVersion = 3

// Head is the key that makes a checkpoint: moving it switches from one whole checkpoint to the next.
type Head struct {
	Results    int             `json:"results"` // ResultsVersion
	Partitions int             `json:"partitions"`
	Owner      string          `json:"owner"`
	Epoch      uint64          `json:"epoch"`
	Position   broker.Position `json:"position"`      // never past the marker
	Output     uint64          `json:"output,string"` // the output stream's identity
	Clock      json.RawMessage `json:"clock"`         // the fleet's own
	Settings   Settings        `json:"settings"`
	Edits      uint64          `json:"edits"`         // counts changes that a replay of the input would not make
	Forgot     int64           `json:"forgot,string"` // the last request to forget that was applied
	Forgotten  int             `json:"forgotten"`     // the series that it matched
	Chunks     []Chunk         `json:"chunks"`        // oldest first
	Records    int             `json:"records"`       // in all chunks, replaced ones included
	Series     int             `json:"series"`
	IsAsleep   bool            `json:"asleep,omitempty"` // It is of the group partition, and the rules give that no work.
	// IsMoved says that it was copied from an earlier generation of streams, and has had no owner since.
	IsMoved bool `json:"moved,omitempty"`

	Sources []broker.SourcePosition `json:"sources,omitempty"` // how far SOURCE_STREAM has been taken in
}

// Chunk names one value that holds series.
type Chunk struct {
	Epoch  uint64 `json:"e"`
	Number uint64 `json:"n"`
	CRC    uint32 `json:"crc"`
	Format uint8  `json:"f,omitempty"` // of its bytes; none means version 1
}

// version is the newest of the head's chunks and settings. Both count as the pipeline's version does,
// so that a release which cannot read those stops at the head.
func (h *Head) version() int {
	version := max(firstVersion, h.Settings.Version)
	for _, c := range h.Chunks {
		version = max(version, int(c.Format))
	}
	return version
}

func (s Store) headKey(partition int) key {
	return key{s.Broker.State, "head." + strconv.Itoa(partition)}
}

func (s Store) chunkKey(partition int, c Chunk) key {
	return key{s.Broker.State, fmt.Sprintf("chunk.%d.%d.%d", partition, c.Epoch, c.Number)}
}

// ChunkBytes returns how large a chunk may be, so that it fits a message even as base64.
func (s Store) ChunkBytes() int { return min(max(s.Broker.Server.Link().MaxPayload, 4<<10)/2, 512<<10) }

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
	if IsUnread(err) {
		return 0, err
	}
	if current.Owner != head.Owner || current.Epoch != head.Epoch {
		return 0, ErrNotOwner
	}
	return s.swap(ctx, s.headKey(partition), head, rev.Seq)
}

// CreateHead stores a partition's first head, and does nothing if it has one.
func (s Store) CreateHead(ctx context.Context, partition int, head *Head) error {
	_, err := s.swap(ctx, s.headKey(partition), head, 0)
	if errors.Is(err, broker.ErrConflict) {
		return nil
	}
	return err
}

// PutChunk stores a chunk under a key that is new for this epoch and number.
func (s Store) PutChunk(ctx context.Context, partition int, epoch, number uint64, format uint8,
	data []byte) (Chunk, error) {
	c := Chunk{Epoch: epoch, Number: number, CRC: crc32.ChecksumIEEE(data), Format: format}
	k := s.chunkKey(partition, c)
	_, err := s.Broker.Publish(ctx, k.stream(), s.message(k, data))
	return c, err
}

// DropChunks deletes chunks that no head has ever named.
func (s Store) DropChunks(ctx context.Context, partition int, chunks []Chunk) error {
	for _, c := range chunks {
		k := s.chunkKey(partition, c)
		if err := s.Broker.Server.Purge(ctx, k.stream(), k.subject()); err != nil {
			return err
		}
	}
	return nil
}

// LoadChunks passes a checkpoint's chunks to load, newest first. Each is loaded while the next is fetched.
// An error of load should wrap ErrCorrupt or ErrNewer.
func (s Store) LoadChunks(ctx context.Context, partition int, head *Head,
	load func(data []byte, format uint8) error) error {
	var loading sync.WaitGroup
	var loadErr error
	for _, c := range slices.Backward(head.Chunks) {
		k := s.chunkKey(partition, c)
		data, err := s.Chunk(ctx, partition, c)
		loading.Wait()
		if err := cmp.Or(loadErr, err); err != nil {
			return err
		}
		loading.Go(func() {
			if err := load(data, cmp.Or(c.Format, firstVersion)); err != nil {
				loadErr = fmt.Errorf("the key %s %w", k.name, err)
			}
		})
	}
	loading.Wait()
	return loadErr
}

// Chunk takes any replica's copy that has the right checksum. Only the leader can say that a chunk is damaged.
func (s Store) Chunk(ctx context.Context, partition int, c Chunk) ([]byte, error) {
	k, crc := s.chunkKey(partition, c), c.CRC
	if data := s.Broker.Server.Peek(ctx, k.stream(), k.subject()); data != nil && crc32.ChecksumIEEE(data) == crc {
		return data, nil
	}
	m, err := s.Broker.Last(ctx, k.stream(), k.subject())
	switch {
	case err != nil:
		return nil, err
	case m == nil || len(m.Data) == 0:
		return nil, fmt.Errorf("the checkpoint %w: the key %s is missing", ErrCorrupt, k.name)
	case crc32.ChecksumIEEE(m.Data) != crc:
		return nil, fmt.Errorf("the key %s %w", k.name, ErrCorrupt)
	}
	return m.Data, nil
}

// Sweep deletes the chunks that head, which the caller has just stored, does not
// name. Those of later epochs stay: they are a new owner's.
func (s Store) Sweep(ctx context.Context, partition int, head *Head) error {
	named := map[string]bool{}
	for _, c := range head.Chunks {
		named[s.chunkKey(partition, c).subject()] = true
	}
	prefix := key{s.Broker.State, fmt.Sprintf("chunk.%d.", partition)}
	subjects, err := s.Broker.Server.Subjects(ctx, prefix.stream(), prefix.subject()+">")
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
		if err := s.Broker.Server.Purge(ctx, prefix.stream(), subject); err != nil {
			return err
		}
	}
	return nil
}

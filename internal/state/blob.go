package state

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A blob is a value of any size that all shards share. Its head names its chunks, so a reader gets one whole value.

// LabelsBlob names the table of the sensors' labels.
const LabelsBlob = "labels"

// FiredBlob names the labels with which a receiver's alerts have fired.
func FiredBlob(receiver string) string { return "fired-" + receiver }

type blobHead struct {
	Digest string `json:"digest"`
	Inline []byte `json:"inline,omitempty"` // A small value has no chunks.
	// Copy is part of the chunks' keys. It is the time at which they were written.
	Copy   int64 `json:"copy,string,omitempty"`
	Chunks int   `json:"chunks,omitempty"`
}

func (s Store) blobKey(name string) key { return key{s.Broker.Shared, "blob." + name} }

func (s Store) blobChunkKey(name string, written int64, number int) key {
	return key{s.Broker.Shared, fmt.Sprintf("blob.%s.%d.%d", name, written, number)}
}

// DigestOf returns the digest of a blob's value.
func DigestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// PutBlob replaces a blob. After a failure, the one before still stands.
func (s Store) PutBlob(ctx context.Context, name string, data []byte) error {
	head := blobHead{Digest: DigestOf(data), Inline: data}
	if len(data) > s.ChunkBytes()/2 {
		head.Inline = nil
		head.Copy = time.Now().UnixNano()
		for chunk := range slices.Chunk(data, s.ChunkBytes()) {
			k := s.blobChunkKey(name, head.Copy, head.Chunks)
			if _, err := s.Broker.Publish(ctx, k.stream(), s.message(k, chunk)); err != nil {
				s.sweepBlob(ctx, name, func(written int64) bool { return written == head.Copy })
				return err
			}
			head.Chunks++
		}
	}
	var replaced blobHead
	_, err := update(ctx, s, s.blobKey(name), func(stored *blobHead, _ Revision) bool {
		replaced = *stored
		*stored = head
		return true
	})
	if err == nil && replaced.Chunks+head.Chunks > 0 {
		// A copy that no head names may still be being written, unless it is old.
		abandoned := time.Now().Add(-time.Hour).UnixNano()
		s.sweepBlob(ctx, name, func(written int64) bool {
			return written != head.Copy && (written == replaced.Copy || written < abandoned)
		})
	}
	return err
}

// sweepBlob removes the chunks of some copies. It ignores errors, since a later sweep takes what is left.
func (s Store) sweepBlob(ctx context.Context, name string, isUnwanted func(written int64) bool) {
	head := s.blobKey(name)
	subjects, _ := s.Broker.Server.Subjects(ctx, head.stream(), head.subject()+".>")
	for _, subject := range subjects {
		digits, _, _ := strings.Cut(strings.TrimPrefix(subject, head.subject()+"."), ".")
		if written, err := strconv.ParseInt(digits, 10, 64); err == nil && isUnwanted(written) {
			_ = s.Broker.Server.Purge(ctx, head.stream(), subject)
		}
	}
}

// BlobDigest returns what tells a blob's value from others. It is empty if there is none.
func (s Store) BlobDigest(ctx context.Context, name string) (string, error) {
	var head blobHead
	_, err := s.load(ctx, s.blobKey(name), &head)
	return head.Digest, err
}

// Blob returns a blob's value and its digest, which is empty if there is none.
func (s Store) Blob(ctx context.Context, name string) (data []byte, digest string, err error) {
	for {
		var head blobHead
		if _, err := s.load(ctx, s.blobKey(name), &head); err != nil || head.Digest == "" {
			return nil, "", err
		}
		if head.Digest == digest {
			return nil, digest, fmt.Errorf("the key %s %w", s.blobKey(name).name, ErrCorrupt)
		}
		digest = head.Digest
		data, err = s.readBlob(ctx, name, &head)
		if err != nil || DigestOf(data) == digest {
			return data, digest, err
		}
		// It may have been replaced meanwhile, and its chunks swept.
	}
}

func (s Store) readBlob(ctx context.Context, name string, head *blobHead) ([]byte, error) {
	data := head.Inline
	for number := range head.Chunks {
		k := s.blobChunkKey(name, head.Copy, number)
		m, err := s.Broker.Last(ctx, k.stream(), k.subject())
		if err != nil || m == nil {
			return nil, err
		}
		data = append(data, m.Data...)
	}
	return data, nil
}

package state

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// Rules may be far larger than a message, and all partitions have the same. So they are stored once, in chunks, and
// a head names their digest. One document lists the rules that are stored whole.

// SweepWait is how long a worker's sweep waits between its two looks.
const SweepWait = 5 * time.Minute

// rulesIndex is that document. Its keys are digests.
type rulesIndex map[string]storedRules

type storedRules struct {
	// Copy is part of the chunks' keys. It is new each time, so that no sweep of an old copy can hit a later one.
	Copy   int64 `json:"copy,string"`
	Chunks int   `json:"chunks"`
	// UnusedSince is set by a sweep that found no head to name them. It removes them later, unless this has changed.
	UnusedSince int64 `json:"unused,string,omitempty"`
}

func (s Store) rulesIndexKey() key { return key{s.Broker.Shared, "rules"} }

func (s Store) rulesChunkKey(digest string, stored storedRules, number int) key {
	return key{s.Broker.Shared, fmt.Sprintf("rules.%s.%d.%d", digest, stored.Copy, number)}
}

// KeepRules stores rules unless they are there. They then stay for as long as a sweep waits, and from then on for
// as long as a head names them. Digest is the SHA-256 of the text, in hex.
func (s Store) KeepRules(ctx context.Context, digest, text string) error {
	isStored, err := s.listRules(ctx, digest, nil)
	if err != nil || isStored {
		return err
	}
	stored := storedRules{Copy: time.Now().UnixNano()}
	for chunk := range slices.Chunk([]byte(text), s.ChunkBytes()) {
		k := s.rulesChunkKey(digest, stored, stored.Chunks)
		if _, err := s.Broker.Publish(ctx, k.stream(), s.message(k, chunk)); err != nil {
			return s.dropUnlisted(ctx, digest, stored, err)
		}
		stored.Chunks++
	}
	if time.Since(time.Unix(0, stored.Copy)) > SweepWait/2 {
		tooSlow := errors.New("storing the rules took so long that a sweep may have hit them")
		return s.dropUnlisted(ctx, digest, stored, tooSlow)
	}
	_, err = s.listRules(ctx, digest, &stored)
	return err
}

// dropUnlisted removes the start of a copy, and passes on why that failed. Try after try would otherwise fill a server.
func (s Store) dropUnlisted(ctx context.Context, digest string, stored storedRules, cause error) error {
	for number := range stored.Chunks {
		k := s.rulesChunkKey(digest, stored, number)
		if s.Broker.Server.Purge(ctx, k.stream(), k.subject()) != nil {
			break // A sweep takes the rest.
		}
	}
	return cause
}

// listRules marks rules as in use. If the index lacks them, it lists the fresh copy, or with none reports false.
func (s Store) listRules(ctx context.Context, digest string, fresh *storedRules) (isListed bool, err error) {
	_, err = update(ctx, s, s.rulesIndexKey(), func(index *rulesIndex, _ Revision) bool {
		var stored storedRules
		stored, isListed = (*index)[digest]
		switch {
		case isListed && stored.UnusedSince != 0:
			stored.UnusedSince = 0
		case !isListed && fresh != nil:
			stored, isListed = *fresh, true
		default:
			return false
		}
		if *index == nil {
			*index = rulesIndex{}
		}
		(*index)[digest] = stored
		return true
	})
	return isListed, err
}

// Rules returns the text of the rules that some settings have.
func (s Store) Rules(ctx context.Context, settings *Settings) (string, error) {
	digest := settings.RulesDigest
	if digest == "" {
		return settings.Rules, nil
	}
	index, _, err := read[rulesIndex](ctx, s, s.rulesIndexKey())
	if err != nil {
		return "", err
	}
	var text []byte
	for number := range index[digest].Chunks {
		k := s.rulesChunkKey(digest, index[digest], number)
		m, err := s.Broker.Last(ctx, k.stream(), k.subject())
		if err != nil {
			return "", err
		}
		if m != nil {
			text = append(text, m.Data...)
		}
	}
	if sum := sha256.Sum256(text); hex.EncodeToString(sum[:]) != digest {
		return "", fmt.Errorf("the checkpoint %w: its rules, %.12s, are missing or damaged", ErrCorrupt, digest)
	}
	return string(text), nil
}

// SweepRules removes the rules that no head of a pipeline with so many partitions names, and the chunks of copies that
// were never listed. It looks twice, and waits in between for the heads and copies that were being written.
func (s Store) SweepRules(ctx context.Context, partitions int, wait time.Duration) error {
	all := key{s.Broker.Shared, "rules.>"}
	chunks, err := s.Broker.Server.Subjects(ctx, all.stream(), all.subject())
	if err != nil || len(chunks) == 0 {
		return err
	}
	began := time.Now().UnixNano()
	_, err = s.changeUnnamedRules(ctx, partitions, func(index rulesIndex, digest string) {
		stored := index[digest]
		stored.UnusedSince = began
		index[digest] = stored
	})
	if err != nil || !health.Sleep(ctx, wait) {
		return err
	}
	index, err := s.changeUnnamedRules(ctx, partitions, func(index rulesIndex, digest string) {
		if index[digest].UnusedSince == began {
			delete(index, digest)
		}
	})
	if err != nil {
		return err
	}
	for _, subject := range chunks {
		if s.isListedChunk(index, subject) {
			continue
		}
		if err := s.Broker.Server.Purge(ctx, all.stream(), subject); err != nil {
			return err
		}
	}
	return nil
}

// changeUnnamedRules calls change for each of the listed rules that no head names, and stores the outcome.
func (s Store) changeUnnamedRules(ctx context.Context, partitions int,
	change func(rulesIndex, string)) (rulesIndex, error) {
	layout, err := s.Broker.RefreshLayout(ctx)
	if err != nil {
		return nil, err
	}
	if layout.IsChanging() {
		return nil, errors.New("the heads are moving to other shards")
	}
	isNamed := map[string]bool{}
	for n := range broker.GroupPartition(partitions) + 1 {
		head, _, err := s.In(layout.Current.ShardOf(n, partitions)).Head(ctx, n)
		if err != nil {
			return nil, err // A head that cannot be read may name any of them.
		}
		isNamed[head.Settings.RulesDigest] = true
	}
	return update(ctx, s, s.rulesIndexKey(), func(index *rulesIndex, _ Revision) bool {
		before := maps.Clone(*index)
		for digest := range before {
			if !isNamed[digest] {
				change(*index, digest)
			}
		}
		return !maps.Equal(before, *index)
	})
}

func (s Store) isListedChunk(index rulesIndex, subject string) bool {
	for digest, stored := range index {
		ofCopy := key{s.Broker.Shared, fmt.Sprintf("rules.%s.%d.", digest, stored.Copy)}
		if strings.HasPrefix(subject, ofCopy.subject()) {
			return true
		}
	}
	return false
}

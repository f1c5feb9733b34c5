package notify

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"time"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/labels"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/internal/watch"
)

// fired remembers the labels that each alert has fired with. Alertmanager knows an alert by its labels, so after
// an edit of the sensor's it would take a refresh for another alert, and never hear that the first is resolved.
type fired struct {
	store state.Store
	blob  string
	cache *labels.Cache // If it is nil, no sensor has labels, and nothing is stored.

	table     *labels.Table
	digest    string                   // of the blob, as it was last read or written
	byAlert   map[string]record.Labels // nil until it is loaded
	seenAt    map[string]time.Time     // when each was last known to fire
	isUnsaved bool
}

// storedFired is the blob.
type storedFired struct {
	Version int                      `json:"v"`
	ByAlert map[string]record.Labels `json:"alerts"`
}

func keyOf(e listing.Active) string {
	return fmt.Sprintf("%016x", xxhash.Sum64String(fmt.Sprintf("%q %q %q %q", e.Kind, e.Sensor, e.Field, e.Labels)))
}

// prepare must come before each use. Another worker may have fed the receiver in between.
func (f *fired) prepare(ctx context.Context) (err error) {
	if f.cache == nil {
		return nil
	}
	f.table, err = f.cache.Table(ctx)
	if err != nil {
		return err
	}
	digest, err := f.store.BlobDigest(ctx, f.blob)
	if state.IsUnread(err) {
		return err
	}
	if f.byAlert != nil && digest == f.digest {
		return nil
	}
	data, digest, err := f.store.Blob(ctx, f.blob)
	if state.IsUnread(err) {
		return err
	}
	var stored storedFired
	_ = json.Unmarshal(data, &stored) // If it is absent or damaged, the alerts go on with today's labels.
	f.digest = digest
	f.byAlert = map[string]record.Labels{}
	f.seenAt = map[string]time.Time{}
	for key, all := range stored.ByAlert {
		f.byAlert[key] = all
		f.seenAt[key] = time.Now()
	}
	return nil
}

// labelsOf returns all the labels of an alert, given its own. Built-in events get only half of the room.
func (f *fired) labelsOf(e listing.Active, isFiring bool) record.Labels {
	key := keyOf(e)
	all, isKnown := f.byAlert[key]
	if !isKnown {
		all = f.table.ForEvent(e.Sensor, e.Labels)
	}
	room := listing.MaxActive
	if watch.IsBuiltIn(e.Kind) {
		room /= 2
	}
	if isFiring && f.cache != nil && (isKnown || len(f.byAlert) < room) {
		f.byAlert[key] = all
		f.seenAt[key] = time.Now()
		f.isUnsaved = f.isUnsaved || !isKnown
	}
	return all
}

// forget is for an alert whose end the receiver has been told of.
func (f *fired) forget(key string) {
	_, isKnown := f.byAlert[key]
	f.isUnsaved = f.isUnsaved || isKnown
	delete(f.byAlert, key)
	delete(f.seenAt, key)
}

// forgetExpired drops the alerts that have had no refresh for so long that the receiver has dropped them too.
func (f *fired) forgetExpired() {
	for key, seenAt := range f.seenAt {
		if time.Since(seenAt) > lifetime {
			f.forget(key)
		}
	}
}

// save holds up no alert if it fails, as while NATS is full. It is tried again with the next.
func (f *fired) save(ctx context.Context) {
	if !f.isUnsaved {
		return
	}
	data, _ := json.Marshal(storedFired{Version: 1, ByAlert: f.byAlert}) // It holds only texts.
	if err := f.store.PutBlob(ctx, f.blob, data); err != nil {
		slog.Debug("the labels of the alerts are not saved yet", "cause", err)
		return
	}
	f.digest = state.DigestOf(data)
	f.isUnsaved = false
}

package consumer

import (
	"log/slog"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// partition is a partition that this worker holds. Recovery builds it, and from then on only the loop touches it.
type partition struct {
	n        int
	fleet    *fleet.Fleet
	output   uint64 // the output stream's identity
	isLost   bool   // Another worker has it, or may have. Nothing more is written for it.
	canSleep bool

	// How far it has got in the input.
	feed      *feed           // nil until it is admitted
	start     broker.Position // The series have seen all before this, and all that its feed has given them.
	published broker.Position // Records before this are stored, or are in a batch.
	committed broker.Position // Records before this are stored.
	sources   []sourceProgress

	// Its markers.
	marker     state.Marker // the last one that was put into a batch
	fence      uint64       // the sequence of the last one that was stored
	batch      uint64       // the number of the last batch that it has a marker in
	shareIndex int32        // the index of its share there
	markedAt   time.Time
	refresh    time.Duration // after which an idle marker is written again, so that retention leaves one
	floor      uint64        // where its recovery began to search the output stream
	torn       tornRecords   // what it found there, which is not published again

	// Its checkpoint.
	head         state.Head
	headRevision uint64
	settingsHash string
	chunks       uint64 // written in this epoch
	savedAt      time.Time
	hasOldChunks bool // A full checkpoint has replaced them, and they are yet to be swept.
	isErasing    bool // The old chunks must go with the next checkpoint, even if the partition pauses for that.
	needsFull    bool // The next checkpoint cannot build on the last.

	// A change of its settings.
	isOutdated    bool // One is to come.
	isJustClaimed bool // It still has the settings that it was claimed with, and they are not those ordered.
	mayQueue      bool // It pauses for the change, if it gets a message before its turn.
	queueUntil    time.Time
	changeBatch   uint64 // the number of the batch whose marker shows its last change
	phase         phase
	backlog       []broker.Message // what its feed has brought since it paused

	isLeaving              bool
	hasTriedLastCheckpoint bool
}

// position returns how far the series have got. It is always between two messages.
func (p *partition) position() broker.Position {
	if p.feed == nil || p.phase != running || len(p.backlog) > 0 {
		return p.start
	}
	return broker.Later(p.start, p.feed.cursor)
}

// isLevel reports whether the stream holds no record of the partition from a position on.
// Only there may its settings change, or a replay would give other records than those that are stored.
func (p *partition) isLevel(at broker.Position) bool {
	return !at.Before(p.published) && at.Seq > p.torn.lastSeq
}

// needsChange reports whether the partition has other settings than those ordered, or has yet to forget something.
func (p *partition) needsChange(o *orders) bool {
	settings, set := o.forPartition(p)
	if !settings.Equal(&p.head.Settings) {
		return true
	}
	hasToForget := len(o.forgets) > 0 && o.forgets[len(o.forgets)-1].ID > p.head.Forgot
	return hasToForget || p.maySleep(set) && !p.head.IsAsleep
}

// maySleep reports whether this is the group partition with nothing left to do.
// It wakes up empty, so it must first resolve what its last groups left firing.
func (p *partition) maySleep(set *rules.Set) bool {
	return p.canSleep && !set.HasGroupsAcross() && !p.fleet.HasEndings()
}

// change gives the series the settings ordered, and forgets those that are to be forgotten.
// It returns the head that says so.
func (p *partition) change(o *orders) state.Head {
	head := p.head
	settings, set := o.forPartition(p)
	if p.fleet.Configure(FleetSettings(&settings, set)) {
		p.needsFull = true
	}
	head.IsAsleep = p.maySleep(set)
	head.Settings = settings
	head.Edits++
	for _, forget := range o.forgets {
		if forget.ID <= head.Forgot {
			continue
		}
		head.Forgot = forget.ID
		before := p.fleet.Len()
		if forget.IsErasing {
			head.Forgotten = p.fleet.Erase(forget.Pattern)
			p.isErasing = true
		} else {
			head.Forgotten = p.fleet.Forget(forget.Pattern)
		}
		if p.fleet.Len() < before || forget.IsErasing {
			p.needsFull = true // A chunk can only add or replace series.
		}
	}
	return head
}

// markerAt returns a marker for the partition as it is now.
func (p *partition) markerAt(position broker.Position) state.Marker {
	marker := state.Marker{
		Position: position, Owner: p.head.Owner, Epoch: p.head.Epoch,
		Rules: p.settingsHash, Edits: p.head.Edits, Forgot: p.head.Forgot, Sources: p.marker.Sources,
	}
	// The groups' shard may have hundreds of sources. It needs none here, since a new input of its own copies nothing old.
	if p.marker.Position.Before(position) && p.fleet.Shard == 0 {
		marker.Sources = p.sourcePositions() // During a replay these lag behind the marker.
	}
	if position.Seq <= p.torn.lastSeq {
		marker.Floor = p.floor
	}
	return marker
}

func (p *partition) lose(why string) {
	if !p.isLost {
		slog.Warn("letting go of a partition", "partition", p.n, "because", why)
	}
	p.isLost = true
}

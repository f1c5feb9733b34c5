package fleet

import (
	"encoding/binary"
	"maps"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/decode/sparkplug"
)

// counts is how far the Sparkplug nodes have counted. A count changes with every message,
// so it is stored apart from its node's births, which are large.
type counts struct {
	byNode  map[string]count
	changed map[string]bool // since the last snapshot began
}

type count struct {
	sparkplug.Count
	seen int64
}

func newCounts() counts { return counts{byNode: map[string]count{}, changed: map[string]bool{}} }

func (m memory) Count(node string) (sparkplug.Count, bool) {
	c, isKnown := m.counts.byNode[node]
	return c.Count, isKnown
}

func (m memory) SetCount(node string, c *sparkplug.Count) {
	_, isKnown := m.counts.byNode[node]
	switch {
	case m.settings.IgnoresCounts:
	case c == nil && isKnown:
		m.counts.remove(node)
	case c != nil && (isKnown || m.isWithinRoom(len(m.counts.byNode))):
		m.counts.byNode[node] = count{*c, m.clock.Now}
		m.counts.changed[node] = true
	}
}

func (m memory) Notice(notice sparkplug.Notice) {
	if m.OnNotice != nil {
		m.OnNotice(notice)
	}
}

func (all *counts) remove(node string) {
	delete(all.byNode, node)
	all.changed[node] = true
}

func (all *counts) drop(unwanted func(node string, seen int64) bool) {
	for node, c := range all.byNode {
		if unwanted(node, c.seen) {
			all.remove(node)
		}
	}
}

// addTo writes one entry with the counts that a snapshot needs, and with those that have ended.
func (all *counts) addTo(snap *Snapshot, full bool) {
	nodes := slices.Sorted(maps.Keys(all.changed))
	if full {
		nodes = slices.Sorted(maps.Keys(all.byNode))
	}
	clear(all.changed)
	if len(nodes) == 0 {
		return
	}
	codec := &snap.whole
	codec.Buf = append(codec.Buf, countsTag, 0, 0, 0, 0)
	for _, node := range nodes {
		c, isKnown := all.byNode[node]
		c.transfer(codec, &node, &isKnown)
	}
	binary.LittleEndian.PutUint32(codec.Buf[1:], uint32(len(codec.Buf)-entryHeaderBytes))
	snap.cutWhole()
}

func (all *counts) read(codec *binio.Codec) error {
	for len(codec.Buf) > 0 {
		var c count
		var node string
		var isKnown bool
		c.transfer(codec, &node, &isKnown)
		if isKnown {
			all.byNode[node] = c
		} else {
			delete(all.byNode, node)
		}
	}
	if codec.Short {
		return errCutShort
	}
	return nil
}

func (c *count) transfer(codec *binio.Codec, node *string, isKnown *bool) {
	codec.String(node)
	codec.Bool(isKnown)
	codec.Int64(&c.seen)
	c.Transfer(codec)
}

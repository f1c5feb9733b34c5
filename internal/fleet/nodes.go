package fleet

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/decode/sparkplug"
)

// Sparkplug's data means nothing without its births, so a fleet keeps those and checkpoints them.
// Forget leaves them alone: a node sends them again only when it is asked to.

// nodes is the Sparkplug nodes of a fleet.
type nodes struct {
	byName  map[string]*node
	size    int             // of all together
	changed map[string]bool // since the last snapshot began
}

type node struct {
	sparkplug.Node
	// seen is the end of the hour of its last message, so that it need not be stored again for each.
	seen int64
}

// leastRoom keeps a low MAX_SERIES from refusing births, whose metrics are not all series.
const leastRoom = 100_000

// memory is a fleet as its decoder sees it.
type memory struct{ *Fleet }

func (m memory) Node(name string) *sparkplug.Node {
	n := m.nodes.byName[name]
	if n == nil {
		return nil
	}
	if n.seen <= m.clock.Now {
		m.touch(name, n)
	}
	return &n.Node
}

func (m memory) touch(name string, n *node) {
	n.seen = m.clock.Now - m.clock.Now%int64(time.Hour) + int64(time.Hour)
	m.nodes.changed[name] = true
}

func (m memory) ChangeNode(name string, change func(*sparkplug.Node)) {
	n := m.nodes.byName[name]
	if n == nil {
		n = new(node)
	}
	m.nodes.remove(name)
	change(&n.Node)
	m.nodes.add(name, n)
	m.touch(name, n)
}

func (m memory) HasRoomFor(metrics int) bool { return m.isWithinRoom(m.nodes.size + metrics) }

func (m memory) isWithinRoom(size int) bool {
	limit := m.settings.Limits.MaxSeries
	return limit == 0 || size < max(limit, leastRoom)
}

func (m memory) NewestTime(sensor, field string) (ts int64, exists bool) {
	s := m.lookUp(sensor, field)
	if s == nil || m.isForgotten(s) || s.rule.Group != nil {
		return 0, false
	}
	return s.newestTS(), true
}

// LeftOut is a field that gives no reading.
type LeftOut struct {
	Field  string `json:"field"`
	Reason string `json:"reason"`
}

// leftOut returns the metrics of a sensor's birth that hold no number. Data may name them only by their aliases.
func (all *nodes) leftOut(sensor string) (fields []LeftOut) {
	n := all.byName[sparkplug.NodeOf(sensor)]
	if n == nil || n.Birth(sensor) == nil {
		return nil
	}
	for _, metric := range n.Birth(sensor).Metrics {
		if metric.Type.IsLeftOut() {
			fields = append(fields, LeftOut{metric.Field, "it is not a number"})
		}
	}
	return fields
}

func (all *nodes) remove(name string) {
	if n := all.byName[name]; n != nil {
		all.size -= n.Size()
		delete(all.byName, name)
	}
}

// add leaves out a node that has no birth.
func (all *nodes) add(name string, n *node) {
	if n.Size() > 0 {
		all.byName[name] = n
		all.size += n.Size()
	}
}

func (all *nodes) drop(unwanted func(name string, n *node) bool) {
	for name, n := range all.byName {
		if unwanted(name, n) {
			all.remove(name)
			all.changed[name] = true
		}
	}
}

func (all *nodes) dropSilent(cutoff int64) {
	all.drop(func(_ string, n *node) bool { return n.seen < cutoff })
}

// addTo writes an entry for each node that a snapshot needs. One with no birth removes what an earlier entry said.
func (all *nodes) addTo(snap *Snapshot, full bool) {
	names := maps.Keys(all.changed)
	if full {
		names = maps.Keys(all.byName)
	}
	for _, name := range slices.Sorted(names) {
		n := all.byName[name]
		if n == nil {
			n = new(node)
		}
		c := &snap.whole
		c.Buf = append(c.Buf, nodeTag, 0, 0, 0, 0)
		n.transfer(c, &name)
		binary.LittleEndian.PutUint32(c.Buf[1:], uint32(len(c.Buf)-entryHeaderBytes))
		snap.cutWhole()
	}
	clear(all.changed)
}

func (all *nodes) read(c *binio.Codec) error {
	var name string
	n := new(node)
	n.transfer(c, &name)
	if c.Short {
		return errCutShort
	}
	all.remove(name)
	all.add(name, n)
	return nil
}

func (n *node) transfer(c *binio.Codec, name *string) {
	c.String(name)
	c.Int64(&n.seen)
	n.Transfer(c)
}

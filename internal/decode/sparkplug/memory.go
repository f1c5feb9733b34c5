package sparkplug

import (
	"errors"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/binio"
)

// Memory is what earlier messages have left behind, which a Sparkplug message cannot be read without.
// Its owner stores it with the series, as bytes.
type Memory struct {
	// Now is the broker's time of the newest message.
	Now int64
	// Room bounds the metrics, and apart from them the counts. Zero is no limit.
	Room int
	// IsUpgrading is set while an older worker, which could load neither counts nor units, may get this memory.
	IsUpgrading bool

	nodes   map[string]*seenNode
	metrics int // of all nodes together
	// A count changes with every message, so it is stored apart from its node's births, which are large.
	counts map[string]seenCount

	changedNodes, changedCounts map[string]bool // since they were last saved
}

type seenNode struct {
	Node
	// seen is the end of the hour of its last message, so that it need not be stored again for each.
	seen int64
}

type seenCount struct {
	Count
	seen int64
}

// NewMemory returns an empty memory.
func NewMemory() *Memory {
	return &Memory{
		nodes: map[string]*seenNode{}, counts: map[string]seenCount{},
		changedNodes: map[string]bool{}, changedCounts: map[string]bool{},
	}
}

// Metrics counts the births that it holds, and their metrics.
func (m *Memory) Metrics() int { return m.metrics }

// HasRoomFor reports whether so many more metrics may be remembered.
func (m *Memory) HasRoomFor(metrics int) bool { return m.Room == 0 || m.metrics+metrics < m.Room }

// Node returns what a node's births have said, or nil. It takes the node for alive.
func (m *Memory) Node(name string) *Node {
	n := m.nodes[name]
	if n == nil {
		return nil
	}
	if n.seen <= m.Now {
		m.touch(name, n)
	}
	return &n.Node
}

// BirthOf returns what a sensor's birth has declared, or nil. It changes nothing.
func (m *Memory) BirthOf(sensor string) *Declared {
	if n := m.nodes[NodeOf(sensor)]; n != nil {
		return n.Birth(sensor)
	}
	return nil
}

// ChangeNode lets change alter a node, which is new if there was none.
func (m *Memory) ChangeNode(name string, change func(*Node)) {
	n := m.nodes[name]
	if n == nil {
		n = new(seenNode)
	}
	m.removeNode(name)
	change(&n.Node)
	m.addNode(name, n)
	m.touch(name, n)
}

func (m *Memory) touch(name string, n *seenNode) {
	n.seen = m.Now - m.Now%int64(time.Hour) + int64(time.Hour)
	m.changedNodes[name] = true
}

func (m *Memory) removeNode(name string) {
	if n := m.nodes[name]; n != nil {
		m.metrics -= n.Size()
		delete(m.nodes, name)
	}
}

// addNode leaves out a node that has no birth.
func (m *Memory) addNode(name string, n *seenNode) {
	if n.Size() > 0 {
		m.nodes[name] = n
		m.metrics += n.Size()
	}
}

// Count returns how far a node has counted, and whether that is known.
func (m *Memory) Count(node string) (count Count, isKnown bool) {
	c, isKnown := m.counts[node]
	return c.Count, isKnown
}

// SetCount keeps how far a node has counted, if there is room.
func (m *Memory) SetCount(node string, count Count) {
	_, isKnown := m.counts[node]
	hasRoom := isKnown || m.Room == 0 || len(m.counts) < m.Room
	if hasRoom && !m.IsUpgrading {
		m.counts[node] = seenCount{count, m.Now}
		m.changedCounts[node] = true
	}
}

// EndCount forgets how far a node has counted.
func (m *Memory) EndCount(node string) {
	if _, isKnown := m.counts[node]; isKnown {
		delete(m.counts, node)
		m.changedCounts[node] = true
	}
}

// Drop forgets some nodes. Seen is the time of a node's last message, which may be rounded up to the hour.
func (m *Memory) Drop(isUnwanted func(node string, seen int64) bool) {
	for name, n := range m.nodes {
		if isUnwanted(name, n.seen) {
			m.removeNode(name)
			m.changedNodes[name] = true
		}
	}
	for name, c := range m.counts {
		if isUnwanted(name, c.seen) {
			m.EndCount(name)
		}
	}
}

// Erase forgets the births of some nodes and devices. A node stays for as long as any of its devices does.
func (m *Memory) Erase(isErased func(sensor string) bool) {
	for _, name := range slices.Sorted(maps.Keys(m.nodes)) {
		for _, sensor := range m.nodes[name].Sensors() {
			if isErased(sensor) {
				seen := m.nodes[name].seen
				m.ChangeNode(name, func(n *Node) { n.SetBirth(sensor, nil) })
				if n := m.nodes[name]; n != nil {
					n.seen = seen
				}
			}
		}
	}
	m.Drop(func(node string, _ int64) bool { return isErased(node) && m.Node(node) == nil })
}

var errCutShort = errors.New("what is stored of a Sparkplug node is cut short")

// SaveNodes passes on the bytes of each node, or of each that has changed since the last call.
// They are valid until store returns. A node with no birth removes what was stored of it before.
func (m *Memory) SaveNodes(all bool, version uint8, store func([]byte)) {
	names := maps.Keys(m.changedNodes)
	if all {
		names = maps.Keys(m.nodes)
	}
	c := binio.Codec{Version: version}
	for _, name := range slices.Sorted(names) {
		n := m.nodes[name]
		if n == nil {
			n = new(seenNode)
		}
		c.Buf = c.Buf[:0]
		n.transfer(&c, &name)
		store(c.Buf)
	}
	clear(m.changedNodes)
}

// LoadNode takes what SaveNodes gave for one node, oldest first.
func (m *Memory) LoadNode(c *binio.Codec) error {
	var name string
	n := new(seenNode)
	n.transfer(c, &name)
	if c.Short {
		return errCutShort
	}
	m.removeNode(name)
	m.addNode(name, n)
	return nil
}

func (n *seenNode) transfer(c *binio.Codec, name *string) {
	c.String(name)
	c.Int64(&n.seen)
	n.Transfer(c)
}

// SaveCounts returns the bytes of all counts, or of those that have changed or ended since the last call.
func (m *Memory) SaveCounts(all bool) []byte {
	names := maps.Keys(m.changedCounts)
	if all {
		names = maps.Keys(m.counts)
	}
	var c binio.Codec
	for _, name := range slices.Sorted(names) {
		count, isKnown := m.counts[name]
		count.transfer(&c, &name, &isKnown)
	}
	clear(m.changedCounts)
	return c.Buf
}

// LoadCounts takes what SaveCounts gave, oldest first.
func (m *Memory) LoadCounts(stored []byte) error {
	c := &binio.Codec{Buf: stored, Reading: true}
	for len(c.Buf) > 0 {
		var count seenCount
		var name string
		var isKnown bool
		count.transfer(c, &name, &isKnown)
		if isKnown {
			m.counts[name] = count
		} else {
			delete(m.counts, name)
		}
	}
	if c.Short {
		return errCutShort
	}
	return nil
}

func (count *seenCount) transfer(c *binio.Codec, name *string, isKnown *bool) {
	c.String(name)
	c.Bool(isKnown)
	c.Int64(&count.seen)
	count.Transfer(c)
}

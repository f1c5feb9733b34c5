package sparkplug

import (
	"maps"
	"slices"

	"fleetfilter/internal/binio"
)

// Node is what the births of a node and its devices have said. The zero value is ready.
type Node struct {
	Session    uint64
	HasSession bool
	births     map[string]*Declared // by sensor
	size       int
}

// Declared is the metrics of one birth.
type Declared struct {
	Metrics []Declaration
	byField map[string]int
	byAlias map[aliasKey]int // -1 where two metrics share an alias
}

// Declaration is one metric of a birth.
type Declaration struct {
	Field    string
	Parent   string // the field of the template's instance that it is a member of, or empty
	Alias    uint64
	HasAlias bool
	Type     Type
	Length   uint32 // of an array
	Unit     string
}

type aliasKey struct {
	parent string
	alias  uint64
}

// Add appends a metric, unless the birth has had it already.
func (d *Declared) Add(metric Declaration) {
	if d.byField == nil {
		d.byField = map[string]int{}
		d.byAlias = map[aliasKey]int{}
	}
	if d.Named(metric.Field) != nil {
		return
	}
	place := len(d.Metrics)
	d.Metrics = append(d.Metrics, metric)
	d.byField[metric.Field] = place
	if !metric.HasAlias {
		return
	}
	key := aliasKey{metric.Parent, metric.Alias}
	if _, isTaken := d.byAlias[key]; isTaken {
		place = -1
	}
	d.byAlias[key] = place
}

// Named returns the metric of a field, or nil. D may be nil.
func (d *Declared) Named(field string) *Declaration {
	if d == nil {
		return nil
	}
	if place, isKnown := d.byField[field]; isKnown {
		return &d.Metrics[place]
	}
	return nil
}

// Aliased returns the one metric that has an alias, or nil. D may be nil.
func (d *Declared) Aliased(parent string, alias uint64) *Declaration {
	if d == nil {
		return nil
	}
	if place, isKnown := d.byAlias[aliasKey{parent, alias}]; isKnown && place >= 0 {
		return &d.Metrics[place]
	}
	return nil
}

// Birth returns what a sensor's birth has declared, or nil. N may be nil.
func (n *Node) Birth(sensor string) *Declared {
	if n == nil {
		return nil
	}
	return n.births[sensor]
}

// SetBirth replaces that. Nil removes it.
func (n *Node) SetBirth(sensor string, birth *Declared) {
	if old := n.births[sensor]; old != nil {
		n.size -= 1 + len(old.Metrics)
		delete(n.births, sensor)
	}
	if birth == nil {
		return
	}
	if n.births == nil {
		n.births = map[string]*Declared{}
	}
	n.births[sensor] = birth
	n.size += 1 + len(birth.Metrics)
}

// Doubt drops what a birth that was missed may have changed: the aliases, and the number of the connection.
// The names stay, so that a death still finds the series.
func (n *Node) Doubt() {
	n.HasSession = false
	for _, birth := range n.births {
		clear(birth.byAlias)
		for i := range birth.Metrics {
			birth.Metrics[i].HasAlias = false
		}
	}
}

// Sensors lists those that have been born, in order.
func (n *Node) Sensors() []string { return slices.Sorted(maps.Keys(n.births)) }

// Size counts the births and their metrics.
func (n *Node) Size() int { return n.size }

// Transfer writes the node, or reads it into a new one.
func (n *Node) Transfer(c *binio.Codec) {
	c.Uint64(&n.Session)
	c.Bool(&n.HasSession)
	if c.Reading {
		n.readBirths(c)
		return
	}
	for _, sensor := range n.Sensors() {
		metrics := n.births[sensor].Metrics
		count := uint32(len(metrics))
		c.String(&sensor)
		c.Uint32(&count)
		for i := range metrics {
			metrics[i].transfer(c)
		}
	}
}

// readBirths reads to the end of c.
func (n *Node) readBirths(c *binio.Codec) {
	for len(c.Buf) > 0 {
		var sensor string
		var count uint32
		c.String(&sensor)
		c.Uint32(&count)
		birth := new(Declared)
		for ; count > 0 && !c.Short; count-- {
			var metric Declaration
			metric.transfer(c)
			birth.Add(metric)
		}
		n.SetBirth(sensor, birth)
	}
}

func (d *Declaration) transfer(c *binio.Codec) {
	c.String(&d.Field)
	c.String(&d.Parent)
	c.Uint64(&d.Alias)
	c.Bool(&d.HasAlias)
	c.Uint8((*uint8)(&d.Type))
	c.Uint32(&d.Length)
	c.Since(3).String(&d.Unit)
}

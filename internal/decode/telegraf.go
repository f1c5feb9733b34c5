package decode

import (
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// isTelegrafBatch reports whether an object has a list "metrics" that starts with one of Telegraf's.
func (d *Decoder) isTelegrafBatch(i int) bool {
	batch := d.json.member(i, "metrics", arrayNode)
	if batch < 0 {
		return false
	}
	first := batch + 1
	return first < int(d.json.nodes[batch].end) && d.isTelegrafMetric(first)
}

// isTelegrafMetric wants Telegraf's keys and no others, since others would go unread.
func (d *Decoder) isTelegrafMetric(i int) bool {
	for _, n := range d.json.children(i) {
		if !lex.IsWord(n.key, "name", "fields", "tags", "timestamp") {
			return false
		}
	}
	return d.json.member(i, "name", stringNode) >= 0 && d.json.member(i, "fields", objectNode) >= 0
}

// telegrafMetric reads a metric of Telegraf's JSON, and names its fields as line protocol would.
func (d *Decoder) telegrafMetric(i int) {
	d.push(d.json.label(d.json.child(i, "name")))
	d.tags = d.tags[:0]
	if tags := d.json.member(i, "tags", objectNode); tags >= 0 {
		for _, n := range d.json.children(tags) {
			d.tags = append(d.tags, tag{n.key, n.text})
		}
	}
	d.pushTags()
	at := d.date(i, &scope{at: d.brokerTime()})
	for _, n := range d.json.children(d.json.child(i, "fields")) {
		before := d.push(n.key)
		if v, ok := number.ValueOrText(n.text); ok && n.kind == numberNode {
			d.add(v, at, d.json.nodes[i].text)
		} else {
			d.addWord(n.text, at, d.json.nodes[i].text, "it is not a number")
		}
		d.path = d.path[:before]
	}
}

package decode

import (
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// telegraf reads the JSON that Telegraf's outputs write.
type telegraf struct{ *Decoder }

// isBatch reports whether an object has a list "metrics" that starts with one of Telegraf's.
func (t telegraf) isBatch(i int) bool {
	batch := t.json.member(i, "metrics", arrayNode)
	if batch < 0 {
		return false
	}
	first := batch + 1
	return first < int(t.json.nodes[batch].end) && t.isMetric(first)
}

// isMetric wants Telegraf's keys and no others, since others would go unread.
func (t telegraf) isMetric(i int) bool {
	for _, n := range t.json.children(i) {
		if !lex.IsWord(n.key, "name", "fields", "tags", "timestamp") {
			return false
		}
	}
	return t.json.member(i, "name", stringNode) >= 0 && t.json.member(i, "fields", objectNode) >= 0
}

// readMetric names the fields as line protocol would.
func (t telegraf) readMetric(i int) {
	t.push(t.json.label(t.json.child(i, "name")))
	t.tags = t.tags[:0]
	if tags := t.json.member(i, "tags", objectNode); tags >= 0 {
		for _, n := range t.json.children(tags) {
			t.tags = append(t.tags, tag{n.key, n.text})
		}
	}
	t.pushTags()
	at := t.date(i, &scope{at: t.brokerTime()})
	for _, n := range t.json.children(t.json.child(i, "fields")) {
		before := t.push(n.key)
		if v, ok := number.ValueOrText(n.text); ok && n.kind == numberNode {
			t.add(v, at, t.json.nodes[i].text)
		} else {
			t.addWord(n.text, at, t.json.nodes[i].text, "it is not a number")
		}
		t.path = t.path[:before]
	}
}

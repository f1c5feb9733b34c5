package decode

import (
	"bytes"
	"regexp"
)

// label matches the name before a value in a line such as "T=21.5 H=48" or "temp:21.5,hum:40".
var label = regexp.MustCompile(`(?:^|[\s,;|]+)([\pL_][\pL\pN_./-]*) ?([=:]) *`)

// labelledValues reads a line of names and values as it would a JSON object of them, and reports whether it was one.
func (d *Decoder) labelledValues(line []byte) bool {
	if !d.json.parseLabelled(line) {
		return false
	}
	d.document(0)
	return true
}

// IsLabelled reports whether a line is names with values.
func IsLabelled(line []byte) bool { return new(parser).parseLabelled(line) }

// parseLabelled makes node 0 an object of a line's names and values, and reports whether it is such a line.
func (p *parser) parseLabelled(line []byte) bool {
	// Line protocol starts with a measurement, which a space or a comma ends before any "=" comes.
	first := bytes.IndexAny(line, ",=: ")
	if first > 0 && first+1 < len(line) && line[first] == ' ' {
		first++
	}
	if first <= 0 || line[first] != '=' && line[first] != ':' || line[first] == ':' && bytes.IndexByte(line, '=') > 0 {
		return false
	}
	labels := label.FindAllSubmatchIndex(line, MaxReadings+2)
	if len(labels) == 0 || labels[0][0] != 0 {
		return false
	}
	p.nodes = append(p.nodes[:0], node{kind: objectNode, text: line, end: int32(len(labels) + 1)})
	for i, at := range labels {
		end := len(line)
		if i+1 < len(labels) {
			end = labels[i+1][0]
		}
		key := line[at[2]:at[3]]
		value := bytes.Trim(line[at[1]:end], " \t,;|\"")
		p.nodes = append(p.nodes, node{
			key: key, text: value, kind: stringNode, end: int32(i + 2), meaning: p.keys.of(key),
		})
	}
	return true
}

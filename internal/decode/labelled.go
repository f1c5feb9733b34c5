package decode

import (
	"bytes"
	"regexp"
	"slices"
	"unicode/utf8"
)

const labelWord = `[\pL_][\pL\pM\pN_./-]*`

var (
	// label matches the name before a value in a line such as "T=21.5 H=48" or "temp:21.5,hum:40".
	label = regexp.MustCompile(`(?:^|[\s,;|]+)(` + labelWord + `) ?[=:] *`)
	// longLabel also matches a name of up to three words, as in "Sensor 1: 21.5", where no unit can stand before it.
	longLabel = regexp.MustCompile(`(?:^|\s*[\t,;|][\s,;|]*)(` + labelWord + `(?: [\pL\pM\pN_]+){0,2}) ?: *` +
		`|(?:^|[\s,;|]+)(` + labelWord + `) ?: *`)
	timeOfDayInLine = regexp.MustCompile(`^[^:]* \d\d?:\d\d`)
)

// labelledValues reads a line of names and values as it would a JSON object of them, and reports whether it was one.
func (d *Decoder) labelledValues(line []byte) bool {
	if !d.json.parseLabelled(line) {
		return false
	}
	d.document(0)
	return true
}

// Labels returns the names in a line of names with values, or nil for any other line.
func Labels(line []byte) (names []string) {
	var p parser
	if p.parseLabelled(line) {
		for _, n := range p.children(0) {
			names = append(names, string(n.key))
		}
	}
	return names
}

// findLabels returns, for each label of a line, where its match starts and ends, and where its name does.
func findLabels(line []byte) [][]int {
	const most = MaxReadings + 2
	if bytes.IndexByte(line, '=') >= 0 {
		// Line protocol starts with a measurement, which a space or a comma ends before any "=" comes.
		first := bytes.IndexAny(line, ",=: ")
		if line[first] == ' ' {
			first++
		}
		if first == 0 || line[first] != '=' {
			return nil
		}
		return label.FindAllSubmatchIndex(line, most)
	}
	if bytes.IndexByte(line, ':') < 0 || timeOfDayInLine.Match(line) {
		return nil
	}
	labels := longLabel.FindAllSubmatchIndex(line, most)
	for _, at := range labels {
		if isShort := at[2] < 0; isShort {
			copy(at[2:4], at[4:6])
		}
	}
	return labels
}

// parseLabelled makes node 0 an object of a line's names and values, and reports whether it is such a line.
func (p *parser) parseLabelled(line []byte) bool {
	if p.parseForm(line) {
		return true
	}
	labels := findLabels(line)
	if len(labels) == 0 || labels[0][0] != 0 {
		return false
	}
	p.startFlatObject(line)
	var heading []byte
	for i, at := range labels {
		end := len(line)
		if i+1 < len(labels) {
			end = labels[i+1][0]
		}
		key := p.respelled(line[at[2]:at[3]])
		// In "Accel X: 1, Y: 2" the Y is that of Accel too, and must not blend with the Y of "Gyro X: 3, Y: 4".
		if space := bytes.LastIndexByte(key, ' '); space >= 0 {
			heading = key[:space+1]
		} else if utf8.RuneCount(key) == 1 && len(heading) <= longestKey {
			key = slices.Concat(heading, key)
		}
		p.addText(key, bytes.Trim(line[at[1]:end], " \t,;|\""))
	}
	return true
}

// addText adds a member to the flat object in node 0, for the formats that are read as such an object.
func (p *parser) addText(key, text []byte) *node {
	key = p.respelled(key)
	end := int32(len(p.nodes) + 1)
	p.nodes = append(p.nodes, node{
		key: key, text: p.respelled(text), kind: stringNode, end: end, meaning: *p.keys.of(key),
	})
	p.nodes[0].end = end
	n := &p.nodes[end-1]
	p.note(n)
	return n
}

// startFlatObject makes node 0 an object with no members yet.
func (p *parser) startFlatObject(line []byte) {
	p.reset()
	p.nodes = append(p.nodes, node{kind: objectNode, text: line, end: 1})
}

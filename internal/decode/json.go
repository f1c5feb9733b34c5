package decode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"

	"fleetfilter/internal/decode/number"
)

// This parser exists because encoding/json refuses the bare nan that firmware
// prints, and allocates for every key.

type kind uint8

const (
	objectNode kind = iota
	arrayNode
	stringNode
	numberNode // includes nan and inf
	boolNode
	nullNode
)

// node is one JSON value. Its children follow it in parser.nodes, up to end.
type node struct {
	key                  []byte
	text                 []byte // a string's content, or any other value's source
	end                  int32
	kind                 kind
	isTime, isTimeColumn bool // It has been found to date its object.
	isIDField            bool // The rule names it as an id_field.
	isSecret             bool // It is a form's password.
	meaning                   // of its key
}

// maxNodes bounds the parser's memory, with room for MaxReadings small objects.
const maxNodes = 10 * MaxReadings

type parser struct {
	nodes   []node
	text    []byte
	at      int
	keys    keyMeanings
	respell func(text []byte) []byte // nil for live messages

	hasDateKey, hasOTLPTime bool // at any depth
}

const (
	cutShort   = "it ends too soon"
	unexpected = "unexpected character"
)

// parse reads the value that text starts with into node 0, and returns where it ended.
func (p *parser) parse(text []byte) (end int, problem string) {
	p.reset()
	p.text = text
	p.at = 0
	problem = p.value(nil, 1)
	if problem == unexpected && p.at >= len(text) {
		problem = cutShort
	}
	return p.at, problem
}

// peek skips white space and returns the next byte, or 0 at the end.
func (p *parser) peek() byte {
	for ; p.at < len(p.text); p.at++ {
		if c := p.text[p.at]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (p *parser) value(key []byte, depth int) (problem string) {
	self := len(p.nodes)
	if self == maxNodes {
		return fmt.Sprintf("it holds more than %d values", maxNodes)
	}
	p.nodes = append(p.nodes, node{})
	var k kind
	var text []byte
	c := p.peek()
	start := p.at
	switch c {
	case '"':
		k = stringNode
		text, problem = p.quoted()
	case '{':
		k = objectNode
		problem = p.members('}', depth)
		text = p.text[start:p.at]
	case '[':
		k = arrayNode
		problem = p.members(']', depth)
		text = p.text[start:p.at]
	default:
		k, problem = p.literal()
		text = p.text[start:p.at]
	}
	// The node is filled in place, which is quicker than a copy, and only now, since its members may have moved it.
	n := &p.nodes[self]
	n.key = key
	n.text = text
	n.kind = k
	n.end = int32(len(p.nodes))
	n.meaning = *p.keys.of(key)
	p.note(n)
	return problem
}

// note keeps track of the keys that need a look at the whole value, so that a value with none costs nothing more.
func (p *parser) note(n *node) {
	if n.isDateKey {
		p.hasDateKey = true
	}
	if n.isOTLPTime {
		p.hasOTLPTime = true
	}
}

// reset forgets the last value.
func (p *parser) reset() {
	p.nodes = p.nodes[:0]
	p.hasDateKey = false
	p.hasOTLPTime = false
}

func (p *parser) members(closer byte, depth int) (problem string) {
	if depth > MaxDepth {
		return fmt.Sprintf("it is nested deeper than %d levels", MaxDepth)
	}
	p.at++ // the opening bracket
	for p.peek() != closer {
		var key []byte
		if closer == '}' {
			key, problem = p.quoted()
			if problem != "" {
				return problem
			}
			if p.peek() != ':' {
				return unexpected
			}
			p.at++
		}
		problem = p.value(key, depth+1)
		if problem != "" {
			return problem
		}
		if c := p.peek(); c == ',' {
			p.at++
		} else if c != closer {
			return unexpected
		}
	}
	p.at++
	return ""
}

func (p *parser) quoted() ([]byte, string) {
	if p.peek() != '"' {
		return nil, unexpected
	}
	start, escaped := p.at, false
	for p.at++; p.at < len(p.text); p.at++ {
		switch p.text[p.at] {
		case '\n', '\r':
			return nil, cutShort
		case '\\':
			escaped = true
			p.at = min(p.at+1, len(p.text)-1)
		case '"':
			p.at++
			if !escaped {
				return p.respelled(p.text[start+1 : p.at-1]), ""
			}
			var s string
			if json.Unmarshal(p.text[start:p.at], &s) != nil {
				return nil, "a string has a bad escape"
			}
			return p.respelled([]byte(s)), ""
		}
	}
	return nil, cutShort
}

func (p *parser) literal() (kind, string) {
	start := p.at
	for ; p.at < len(p.text); p.at++ {
		if c := p.text[p.at]; c <= ' ' || c == ',' || c == '}' || c == ']' {
			break
		}
	}
	switch word := p.text[start:p.at]; {
	case number.IsDecimal(word) || number.IsNotFinite(word):
		return numberNode, ""
	case string(word) == "true" || string(word) == "false":
		return boolNode, ""
	case string(word) == "null":
		return nullNode, ""
	}
	return 0, unexpected
}

// children yields the index and node of each member of an object or array.
func (p *parser) children(parent int) iter.Seq2[int, *node] {
	return func(yield func(int, *node) bool) {
		for i := parent + 1; i < int(p.nodes[parent].end) && yield(i, &p.nodes[i]); {
			i = int(p.nodes[i].end)
		}
	}
}

// child returns the index of an object's member, or -1.
func (p *parser) child(parent int, key string) int {
	for i, n := range p.children(parent) {
		if string(n.key) == key {
			return i
		}
	}
	return -1
}

// member returns the index of an object's member if it is of kind k, or -1.
func (p *parser) member(parent int, key string, k kind) int {
	if i := p.child(parent, key); i >= 0 && p.nodes[i].kind == k {
		return i
	}
	return -1
}

// label returns the text of node i if it can name something.
func (p *parser) label(i int) []byte {
	if i < 0 || p.nodes[i].kind != stringNode && p.nodes[i].kind != numberNode {
		return nil
	}
	return bytes.TrimSpace(p.nodes[i].text)
}

// count returns the number of members of an object or array.
func (p *parser) count(parent int) (n int) {
	for range p.children(parent) {
		n++
	}
	return n
}

// isLeaf reports whether the node is no object and no array.
func (n *node) isLeaf() bool { return n.kind != objectNode && n.kind != arrayNode }

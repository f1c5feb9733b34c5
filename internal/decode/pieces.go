package decode

import (
	"bytes"
	"iter"
	"slices"

	"fleetfilter/internal/rules"
)

// This file helps to cut a file of JSON into messages. Unlike the parser, it finds its way
// through a value that is broken or unfinished, so that one bad object costs only itself.

// jsonTokens yields the place and text of each bracket, comma, colon and string. A string has its quotes.
func jsonTokens(text []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for at := 0; at < len(text); at++ {
			start := at
			switch text[at] {
			case '"':
				at = stringEnd(text, at)
			case '{', '}', '[', ']', ',', ':':
			default:
				continue
			}
			if !yield(start, text[start:min(at+1, len(text))]) {
				return
			}
		}
	}
}

// stringEnd returns the place of the quote that closes a string, or of the line's end if none does.
func stringEnd(text []byte, opening int) int {
	at := opening + 1
	for at < len(text) && text[at] != '"' && text[at] != '\n' {
		if text[at] == '\\' {
			at++
		}
		at++
	}
	return at
}

func depthChange(token []byte) int {
	switch token[0] {
	case '{', '[':
		return 1
	case '}', ']':
		return -1
	}
	return 0
}

// OpenBrackets returns how many brackets a piece of JSON leaves open.
func OpenBrackets(text []byte) (depth int) {
	for _, token := range jsonTokens(text) {
		depth += depthChange(token)
	}
	return depth
}

// Objects returns the objects of a JSON array, as parts of its text. It returns nil if the
// array holds anything else, or is a SenML pack or a list of names and values, which are read as a whole.
func (d *Decoder) Objects(array []byte, input *rules.Input) (objects [][]byte) {
	d.input = input
	depth := 0
	start, end := 0, 0 // of the present object, and of the last token
	for at, token := range jsonTokens(array) {
		if depth == 0 && at > 0 {
			return nil // Something follows the array.
		}
		if depth == 1 {
			hasLiteral := len(bytes.TrimSpace(array[end:at])) > 0
			if hasLiteral || !bytes.ContainsAny(token[:1], "{,]") {
				return nil
			}
			start = at
		}
		depth += depthChange(token)
		end = at + len(token)
		if depth == 1 && token[0] == '}' {
			objects = append(objects, array[start:end])
		}
	}
	if depth != 0 || len(bytes.TrimSpace(array[end:])) > 0 || slices.ContainsFunc(objects, d.needsItsList) {
		return nil
	}
	return objects
}

func (d *Decoder) needsItsList(object []byte) bool {
	// Most objects have none of the keys "n", "bn" and "value", and need not be parsed.
	mayNeed := bytes.Contains(object, []byte(`n"`)) || bytes.Contains(object, []byte(`alue"`))
	if !mayNeed || !d.parsesAsObject(object) {
		return false
	}
	return senML{d}.isRecord(0) || d.pairNameNode(0) >= 0
}

func (d *Decoder) parsesAsObject(text []byte) bool {
	_, problem := d.json.parse(text)
	return problem == "" && d.json.nodes[0].kind == objectNode
}

// Device returns the name that a JSON object gives its device, or nil.
func (d *Decoder) Device(object []byte) []byte {
	mentionsKey := slices.ContainsFunc(namingKeys, func(key string) bool { return bytes.Contains(object, []byte(key)) })
	if !mentionsKey || !d.parsesAsObject(object) {
		return nil
	}
	for _, key := range namingKeys {
		if name := d.json.label(d.json.child(0, key)); len(name) > 0 {
			return name
		}
	}
	return nil
}

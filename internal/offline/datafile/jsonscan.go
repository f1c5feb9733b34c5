package datafile

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
)

// These functions only find where JSON values start and end. The decoder reads and judges them.

// jsonTokens yields the place and text of each bracket, comma, colon and string. A string has its quotes.
func jsonTokens(text []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for at := 0; at < len(text); at++ {
			start := at
			switch text[at] {
			case '"':
				for at++; at < len(text) && text[at] != '"' && text[at] != '\n'; at++ {
					if text[at] == '\\' {
						at++
					}
				}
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

func depthChange(token []byte) int {
	switch token[0] {
	case '{', '[':
		return 1
	case '}', ']':
		return -1
	}
	return 0
}

// nesting returns how many brackets text leaves open.
func nesting(text []byte) (depth int) {
	for _, token := range jsonTokens(text) {
		depth += depthChange(token)
	}
	return depth
}

// member returns the text of an object's own string or number under key, or nil.
func member(object []byte, key string) []byte {
	if !bytes.Contains(object, []byte(key)) {
		return nil
	}
	depth, start := 0, -1
	var last []byte
	for at, token := range jsonTokens(object) {
		switch {
		case start >= 0 && token[0] == '"' && len(token) > 1:
			return token[1 : len(token)-1]
		case start >= 0:
			return bytes.TrimSpace(object[start:at])
		case depth == 1 && token[0] == ':' && len(last) == len(key)+2 && string(last[1:len(last)-1]) == key:
			start = at + 1
		}
		depth, last = depth+depthChange(token), token
	}
	return nil
}

// deviceName returns the sensor that an object names, or nil.
func deviceName(object []byte) []byte {
	for _, key := range [...]string{"device", "device_id", "entity_id", "sensor", "sensor_id"} {
		if name := member(object, key); object[0] == '{' && len(name) > 0 && string(name) != "null" {
			if bytes.IndexByte(name, '\\') >= 0 {
				return unescape(name)
			}
			return name
		}
	}
	return nil
}

func unescape(name []byte) []byte {
	var text string
	if json.Unmarshal(slices.Concat([]byte(`"`), name, []byte(`"`)), &text) != nil {
		return nil
	}
	return []byte(text)
}

// arrayElements returns the objects of an array, or nil if it holds anything
// else, or is a SenML pack, whose records depend on one another.
func arrayElements(array []byte) (elements [][]byte) {
	depth, start, end := 0, 0, 0
	for at, token := range jsonTokens(array) {
		if depth == 1 && len(bytes.TrimSpace(array[end:at])) > 0 || depth == 1 && !bytes.ContainsAny(token[:1], "{,]") || depth == 0 && at > 0 {
			return nil
		}
		if depth == 1 {
			start = at
		}
		if depth, end = depth+depthChange(token), at+len(token); depth == 1 && token[0] == '}' {
			elements = append(elements, array[start:end])
		}
	}
	if depth != 0 || len(bytes.TrimSpace(array[end:])) > 0 || slices.ContainsFunc(elements, isSenML) {
		return nil
	}
	return elements
}

func isSenML(object []byte) bool {
	return member(object, "bn") != nil || member(object, "n") != nil && member(object, "v") != nil
}

package decode

import "unicode/utf8"

// RespellWith has each key and text that is not ASCII pass through respell before it becomes part of a name.
// A reader of files can so give one spelling to a name that has two. The names of live messages stay as they are.
func (d *Decoder) RespellWith(respell func(text []byte) []byte) { d.json.respell = respell }

func (p *parser) respelled(text []byte) []byte {
	if p.respell == nil {
		return text
	}
	for _, c := range text {
		if c >= utf8.RuneSelf {
			return p.respell(text)
		}
	}
	return text
}

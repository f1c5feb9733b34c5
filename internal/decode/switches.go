package decode

import "fleetfilter/internal/decode/number"

// readSwitch reads a word such as "on", if the rule has those read.
func (d *Decoder) readSwitch(text []byte) (v float64, isSwitch bool) {
	if !d.input.Switches {
		return 0, false
	}
	return number.Switch(text)
}

// asSwitch marks a reading that was such a word. The item may be nil.
func asSwitch(item *Item) *Item {
	if item != nil {
		item.IsSwitch = true
	}
	return item
}

// addWord adds a value that is no number if it is a switch's, and else leaves it out for a reason.
func (d *Decoder) addWord(text []byte, at stamp, source []byte, whyNot string) {
	if v, isSwitch := d.readSwitch(text); isSwitch {
		asSwitch(d.add(v, at, source))
	} else {
		d.leftOutWord(text, whyNot)
	}
}

// leftOutWord is leftOut for a value that may be a switch's.
func (d *Decoder) leftOutWord(text []byte, why string) {
	if d.OnLeftOut == nil && d.Explain == nil {
		return
	}
	if _, isSwitch := number.Switch(text); isSwitch {
		why += "; " + number.SwitchAdvice
	}
	d.leftOut(why)
}

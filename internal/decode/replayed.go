package decode

import (
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/record"
)

// replayed reads a line of FormatReadings, to which no naming rule applies.
func (d *Decoder) replayed(i int) {
	value := d.json.child(i, "value")
	if value < 0 {
		return
	}
	if field := d.json.member(i, "field", stringNode); field >= 0 {
		d.push(d.json.nodes[field].text)
	}
	at := d.brokerTime()
	if ts := d.json.child(i, "ts"); ts >= 0 {
		at = d.timeOf(&d.json.nodes[ts], at)
	}
	sensor := d.msg.Sensor
	if name := d.json.member(i, "sensor", stringNode); name >= 0 && string(d.json.nodes[name].text) != sensor {
		// The subject may hold the escaped form of the name. Any other sensor belongs to another partition.
		sensor = string(d.json.nodes[name].text)
		if record.Escape(sensor) != d.msg.Sensor {
			at.problem = reasonOtherSensor
		}
	}
	v, ok := number.Value(d.json.nodes[value].text)
	if !ok {
		return
	}
	source := d.json.nodes[i].text
	if item := d.add(v, at, source); item != nil {
		item.Sensor = sensor
		item.IsSwitch = d.json.member(i, "switch", boolNode) >= 0
		if unit := d.json.member(i, "unit", stringNode); unit >= 0 {
			d.withUnit(item, d.json.nodes[unit].text)
		}
		d.withVariance(item, d.json.child(i, "variance"), source)
	}
}

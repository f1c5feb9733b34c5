package sparkplug

import (
	"strings"

	"fleetfilter/internal/decode/transcode"
	"fleetfilter/internal/record"
)

// takeProperties reads a metric's quality and its unit.
func (m *Metric) takeProperties(properties []byte) error {
	const good = 192
	qualityErr := eachPartOf(properties, "Quality", func(part transcode.Field) {
		if part.Number == propertyInt || part.Number == propertyLong {
			m.IsUnknown = m.IsUnknown || part.Bits != good
		}
	})
	unitErr := eachPartOf(properties, "engUnit", func(part transcode.Field) {
		if unit := strings.TrimSpace(string(part.Bytes)); part.Number == propertyString && record.IsUnit(unit) {
			m.Unit = unit
		}
	})
	if unitErr != nil {
		m.Unit = "" // The value counts all the same.
	}
	return qualityErr
}

// eachPartOf visits the value of one property. A set of those is a list of keys and a list of values.
func eachPartOf(properties []byte, key string, visit func(part transcode.Field)) error {
	keys, place := 0, -1
	err := transcode.EachField(properties, func(f transcode.Field) error {
		if f.Number == propertyKeys && string(f.Bytes) == key {
			place = keys
		}
		if f.Number == propertyKeys {
			keys++
		}
		return nil
	})
	if err != nil || place < 0 {
		return err
	}
	values := 0
	return transcode.EachField(properties, func(f transcode.Field) error {
		if f.Number != propertyValues {
			return nil
		}
		values++
		if values-1 != place {
			return nil
		}
		return transcode.EachField(f.Bytes, func(part transcode.Field) error {
			visit(part)
			return nil
		})
	})
}

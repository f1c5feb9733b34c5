package record

import (
	"slices"
	"strings"
)

// Name identifies a series.
type Name struct {
	Sensor string `json:"sensor"`
	Field  string `json:"field"`
}

// String joins the two parts as SeriesName does.
func (n Name) String() string { return SeriesName(n.Sensor, n.Field) }

// SeriesName joins a sensor and a field.
func SeriesName(sensor, field string) string {
	if field == "" {
		return sensor
	}
	return sensor + "." + field
}

// Key is a series' sensor and field in one string, from which both can be had again.
type Key string

// keySeparator joins them. UTF-8 text never holds it.
const keySeparator = "\xff"

// AppendKey appends the key of a series.
func AppendKey(b []byte, sensor, field string) []byte {
	b = append(b, sensor...)
	b = append(b, keySeparator...)
	return append(b, field...)
}

// Name returns the series that the key stands for.
func (k Key) Name() Name {
	sensor, field := k.Names()
	return Name{Sensor: sensor, Field: field}
}

// Names returns the two parts of the key.
func (k Key) Names() (sensor, field string) {
	sensor, field, _ = strings.Cut(string(k), keySeparator)
	return sensor, field
}

// KeysWithField returns, in order, the key that a name stands for if its sensor ends at each of its dots.
func KeysWithField(name string) (keys []Key) {
	for dot := len(name) - 1; dot >= 0; dot-- {
		if name[dot] == '.' {
			keys = append(keys, Key(name[:dot]+keySeparator+name[dot+1:]))
		}
	}
	return keys
}

// KeysNamed returns, in order, the key of every series that can have a name.
func KeysNamed(name string) []Key {
	hasOtherName := func(key Key) bool { return key.Name().String() != name }
	return slices.DeleteFunc(append([]Key{Key(name + keySeparator)}, KeysWithField(name)...), hasOtherName)
}

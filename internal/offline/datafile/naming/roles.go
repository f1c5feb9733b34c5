package naming

import (
	"slices"

	"fleetfilter/internal/decode/lex"
)

// What a column's name says of its role. The words are in the form that Key gives.
var (
	// ValueNames are those of a column whose field is empty, in order of precedence.
	ValueNames = []string{"value", "_value", "state"}
	// FieldNames are those of a column whose text names the field of the value beside it.
	FieldNames = lex.WordSet("field metric parameter variable quantity")
	// ZoneNames are those of a column that holds the zone of each time.
	ZoneNames = lex.WordSet("tz tzcd timezone zone utcoffset")
	// CounterNames are those of a column that may number the rows.
	CounterNames = lex.WordSet(`index idx row rowid rownumber rownum record recordnumber recno rec no nr
		unnamed unnamed0 line lineno n i id num number reading sample samplenumber seq sequence entryid scan obs`)
	// SensorNames are those of a column that names the sensor, in order of precedence.
	SensorNames = []string{
		"sensor", "sensorid", "sensorname", "entityid", "deviceid", "device", "devicename", "deveui",
		"stationid", "stationsid", "station", "stationname",
		"moteid", "mote", "nodeid", "node", "loggerid", "meterid", "probeid",
	}
	// LabelNames are those of a column that names the sensor only if its values repeat.
	LabelNames = lex.WordSet(`id name location site siteno room host serial serialnumber mac
		channel tag topic series probe logger`)
)

// IsID reports whether a name is "id", or has that as its last word.
func IsID(name string) bool {
	words := lex.Words(name)
	return Key(name) == "id" || len(words) > 1 && words[len(words)-1] == "id"
}

// IsKnownName reports whether a cell is a name that headers often have.
func IsKnownName(name string) bool {
	key := Key(name)
	hint, _ := TimeHint(name)
	// A row of units has min and sec too.
	isPart := PartNames[key] != NoPart && key != "min" && key != "sec"
	return hint == FirmHint || isPart || slices.Contains(ValueNames, key) || key == "sensor" || key == "entityid"
}

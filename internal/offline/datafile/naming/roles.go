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

// The words of which the name of a column of identities may be made, as in Serial_No or TagName.
var (
	thingWords = lex.WordSet(`serial sn tag device dev sensor station stn probe node asset mac eui imei logger meter
		machine equipment instrument gauge site location room well plot buoy vehicle channel point source
		var variable signal item`)
	numberWords = lex.WordSet("no nr num number code id key addr address")
	nameWords   = lex.WordSet("name label ident identifier")
)

// MayNameSensors reports whether a column's name is that of a thing, or of its name or number. IsNumbered says that
// even whole numbers under it are identities, which they are not under a name such as "probe" or "meter".
func MayNameSensors(name string) (may, isNumbered bool) {
	words := lex.Words(name)
	if len(words) == 1 {
		words = splitCompound(words[0])
	}
	hasThing := false
	for _, word := range words {
		if !thingWords[word] && !numberWords[word] && !nameWords[word] {
			return false, false
		}
		hasThing = hasThing || thingWords[word]
		isNumbered = isNumbered || numberWords[word] || word == "stn" || word == "imei"
	}
	return hasThing, hasThing && isNumbered
}

// splitCompound takes a name such as "tagname" apart.
func splitCompound(word string) []string {
	for i := range min(len(word), len("instrument")+1) {
		if thingWords[word[:i]] && (numberWords[word[i:]] || nameWords[word[i:]]) {
			return []string{word[:i], word[i:]}
		}
	}
	return []string{word}
}

package datafile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/record"
)

// What a column's name says of it. The words are in the form that nameKey gives.
var (
	timeNames = wordSet(`ts time timestamp datetime date dateandtime datetimestamp epoch epochtime unix unixtime unixtimestamp utc
		lastchanged lastupdated lastseen receivedat createdat recordedat measuredat observedat elapsed elapsedtime timeofday hhmm hhmmss
		millis micros zeit datum uhrzeit zeitstempel datumzeit datumuhrzeit messdatum fecha hora fechahora heure horodatage ora tijd`)
	timeWords   = wordSet("ts time timestamp datetime date epoch unix elapsed zeit datum")
	valueNames  = []string{"value", "_value", "state"}
	fieldNames  = wordSet("field metric parameter variable quantity")
	zoneNames   = wordSet("tz tzcd timezone zone utcoffset")
	rowNames    = wordSet("index idx row rowid rownumber rownum record recordnumber recno rec no nr unnamed unnamed0 line lineno")
	countNames  = wordSet("n i id num number reading sample samplenumber seq sequence entryid scan obs")
	sensorNames = []string{
		"sensor", "sensorid", "sensorname", "entityid", "deviceid", "device", "devicename", "deveui",
		"stationid", "stationsid", "station", "stationname", "moteid", "mote", "nodeid", "node", "loggerid", "meterid", "probeid",
	}
	// These name a sensor only if their values repeat.
	labelNames = wordSet("id name location site siteno room host serial serialnumber mac channel tag topic series probe logger")
)

var (
	bracketed = regexp.MustCompile(`\(.*\)|\[.*\]|,.*`)
	wordBreak = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
)

func isWordCharacter(c rune) bool { return unicode.IsLetter(c) || unicode.IsDigit(c) }

// nameWords returns the words of a name in lower case: "loggedAt (ms)" has three.
func nameWords(name string) []string {
	name = strings.ToLower(wordBreak.ReplaceAllString(name, "$1 $2"))
	return strings.FieldsFunc(name, func(c rune) bool { return !isWordCharacter(c) })
}

// nameKey reduces a name to its letters and digits, without any unit: "Date/Time (UTC)" is "datetime".
func nameKey(name string) string {
	return strings.Join(nameWords(bracketed.ReplaceAllString(name, "")), "")
}

// cleanName gives one spelling to names that look alike, such as the separate accents of macOS.
func cleanName(text []byte) string { return norm.NFC.String(string(text)) }

// hint says how surely a name means a time.
type hint int

const (
	noHint    hint = iota
	looseHint      // "event_time", but also "response time"
	firmHint
)

var timeUnits = map[string]time.Duration{
	"ns": 1, "nanos": 1, "nanoseconds": 1,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "micros": time.Microsecond, "microseconds": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millis": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "seconds": time.Second,
	"min": time.Minute, "mins": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hours": time.Hour, "d": day, "days": day,
}

// timeHint also returns the unit that the name states, or 0.
func timeHint(name string) (h hint, unit time.Duration) {
	var others []string
	for _, word := range nameWords(name) {
		if u, ok := timeUnits[word]; ok {
			unit = u
		} else if word != "utc" && word != "gmt" && word != "local" && word != "in" {
			others = append(others, word)
		}
		if timeWords[word] {
			h = looseHint
		}
	}
	if timeNames[nameKey(name)] || timeNames[strings.Join(others, "")] {
		h = firmHint
	}
	return h, unit
}

// isKnownName reports whether a cell is a name that headers often have.
func isKnownName(name string) bool {
	key := nameKey(name)
	h, _ := timeHint(name)
	_, isPart := partNames[key]
	return h == firmHint || isPart && key != "min" && key != "sec" || slices.Contains(valueNames, key) || key == "sensor" || key == "entityid"
}

// findColumn returns the place of the column that a flag gives by name or position.
func findColumn(names []string, flag, want string) (int, error) {
	want = cleanName(trim([]byte(want)))
	i := slices.Index(names, want)
	if i < 0 {
		i = slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, want) })
	}
	if position, err := strconv.Atoi(want); i < 0 && err == nil && position >= 1 && position <= len(names) {
		i = position - 1
	}
	if i < 0 {
		return 0, fmt.Errorf("%s %q matches none of %s", flag, want, quoteAll(names))
	}
	return i, nil
}

// distinctNames names the columns that have no name, and numbers those that share one.
func distinctNames(header []string) []string {
	names, used := make([]string, len(header)), map[string]int{}
	for _, name := range header {
		used[name] = 0
	}
	for i, name := range header {
		if name == "" {
			name = "column" + strconv.Itoa(i+1)
		}
		for base, taken := name, used[name] > 0; taken; {
			used[base]++
			name = base + "_" + strconv.Itoa(used[base])
			_, taken = used[name]
		}
		names[i], used[name] = name, 1
	}
	return names
}

var errLongName = fmt.Errorf("a name is longer than %d bytes", record.MaxName)

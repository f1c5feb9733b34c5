package naming

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// What a column's name says of it. The words are in the form that nameKey gives.
var (
	timeNames = lex.WordSet(`ts time timestamp datetime date dateandtime datetimestamp epoch epochtime unix unixtime unixtimestamp utc
		lastchanged lastupdated lastseen receivedat createdat recordedat measuredat observedat elapsed elapsedtime timeofday hhmm hhmmss
		millis micros zeit datum uhrzeit zeitstempel datumzeit datumuhrzeit messdatum fecha hora fechahora heure horodatage ora tijd`)
	timeWords   = lex.WordSet("ts time timestamp datetime date epoch unix elapsed zeit datum")
	ValueNames  = []string{"value", "_value", "state"}
	FieldNames  = lex.WordSet("field metric parameter variable quantity")
	ZoneNames   = lex.WordSet("tz tzcd timezone zone utcoffset")
	RowNames    = lex.WordSet("index idx row rowid rownumber rownum record recordnumber recno rec no nr unnamed unnamed0 line lineno")
	CountNames  = lex.WordSet("n i id num number reading sample samplenumber seq sequence entryid scan obs")
	SensorNames = []string{
		"sensor", "sensorid", "sensorname", "entityid", "deviceid", "device", "devicename", "deveui",
		"stationid", "stationsid", "station", "stationname", "moteid", "mote", "nodeid", "node", "loggerid", "meterid", "probeid",
	}
	// These name a sensor only if their values repeat.
	LabelNames = lex.WordSet("id name location site siteno room host serial serialnumber mac channel tag topic series probe logger")
)

var (
	bracketed = regexp.MustCompile(`\(.*\)|\[.*\]|,.*`)
	wordBreak = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
)

func isWordCharacter(c rune) bool { return unicode.IsLetter(c) || unicode.IsDigit(c) }

// Words returns the words of a name in lower case: "loggedAt (ms)" has three.
func Words(name string) []string {
	name = strings.ToLower(wordBreak.ReplaceAllString(name, "$1 $2"))
	return strings.FieldsFunc(name, func(c rune) bool { return !isWordCharacter(c) })
}

// Key reduces a name to its letters and digits, without any unit: "Date/Time (UTC)" is "datetime".
func Key(name string) string {
	return strings.Join(Words(bracketed.ReplaceAllString(name, "")), "")
}

// Clean gives one spelling to names that look alike, such as the separate accents of macOS.
func Clean(text []byte) string { return norm.NFC.String(string(text)) }

// Hint says how surely a name means a time.
type Hint int

const (
	NoHint    Hint = iota
	LooseHint      // "event_time", but also "response time"
	FirmHint
)

var TimeUnits = map[string]time.Duration{
	"ns": 1, "nanos": 1, "nanoseconds": 1,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "micros": time.Microsecond, "microseconds": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millis": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "seconds": time.Second,
	"min": time.Minute, "mins": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hours": time.Hour, "d": datetime.Day, "days": datetime.Day,
}

// TimeHint also returns the unit that the name states, or 0.
func TimeHint(name string) (h Hint, unit time.Duration) {
	var others []string
	for _, word := range Words(name) {
		if u, ok := TimeUnits[word]; ok {
			unit = u
		} else if word != "utc" && word != "gmt" && word != "local" && word != "in" {
			others = append(others, word)
		}
		if timeWords[word] {
			h = LooseHint
		}
	}
	if timeNames[Key(name)] || timeNames[strings.Join(others, "")] {
		h = FirmHint
	}
	return h, unit
}

// IsKnownName reports whether a cell is a name that headers often have.
func IsKnownName(name string) bool {
	key := Key(name)
	h, _ := TimeHint(name)
	_, isPart := PartNames[key]
	return h == FirmHint || isPart && key != "min" && key != "sec" || slices.Contains(ValueNames, key) || key == "sensor" || key == "entityid"
}

// FindColumn returns the place of the column that a flag gives by name or position.
func FindColumn(names []string, flag, want string) (int, error) {
	want = Clean(lex.Trim([]byte(want)))
	i := slices.Index(names, want)
	if i < 0 {
		i = slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, want) })
	}
	if position, err := strconv.Atoi(want); i < 0 && err == nil && position >= 1 && position <= len(names) {
		i = position - 1
	}
	if i < 0 {
		return 0, fmt.Errorf("%s %q matches none of %s", flag, want, report.QuoteAll(names))
	}
	return i, nil
}

// Distinct names the columns that have no name, and numbers those that share one.
func Distinct(header []string) []string {
	names := make([]string, len(header))
	used := map[string]int{}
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
		names[i] = name
		used[name] = 1
	}
	return names
}

var ErrLongName = fmt.Errorf("a name is longer than %d bytes", record.MaxName)

// MaxColumns bounds the width of a table.
const MaxColumns = 4096

// None is what a flag says in place of a column or a delimiter that the table does not have.
const None = "none"

var PartNames = func() map[string]int {
	names := map[string]int{}
	for part, spellings := range map[int]string{
		YearPart: "year yy yyyy yr jahr année año", MonthPart: "month mo mon monat mois mes", DayPart: "day dd dy tag jour día dia",
		YearDayPart: "doy dayofyear jday julianday yday", HourPart: "hour hh hr hours stunde",
		MinutePart: "minute minutes min mn mi", SecondPart: "second seconds sec ss", MilliPart: "ms msec millisecond milliseconds",
	} {
		for _, name := range strings.Fields(spellings) {
			names[name] = part
		}
	}
	return names
}()

// The columns of partsForm, and of a time of day that follows a date.
const (
	NoPart = iota
	YearPart
	MonthPart
	DayPart
	YearDayPart
	HourPart
	MinutePart
	SecondPart
	MilliPart
	NumParts
)

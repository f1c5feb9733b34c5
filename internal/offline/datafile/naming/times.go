package naming

import (
	"strings"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
)

// The words in this file are in the form that Key gives.
var (
	timeNames = lex.WordSet(`ts time timestamp datetime date dateandtime datetimestamp epoch epochtime
		unix unixtime unixtimestamp utc lastchanged lastupdated lastseen receivedat createdat recordedat
		measuredat observedat yyyymmdd yyyymmddhhmm yyyymmddhhmmss
		elapsed elapsedtime timeofday hhmm hhmmss millis micros
		zeit datum uhrzeit zeitstempel datumzeit datumuhrzeit messdatum fecha hora fechahora heure horodatage ora tijd`)
	timeWords = lex.WordSet("ts time timestamp datetime date epoch unix elapsed zeit datum")
)

// TimeUnits are the units in which a column may count time.
var TimeUnits = byWord(map[time.Duration]string{
	time.Nanosecond:  "ns nanos nanoseconds",
	time.Microsecond: "us µs μs micros microseconds",
	time.Millisecond: "ms msec millis milliseconds",
	time.Second:      "s sec secs seconds",
	time.Minute:      "min mins minutes",
	time.Hour:        "h hr hrs hours",
	datetime.Day:     "d days",
})

// The parts of a time that may each have a column.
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

// PartNames gives the part of a time that a column's name stands for.
var PartNames = byWord(map[int]string{
	YearPart:    "year yy yyyy yr jahr année año",
	MonthPart:   "month mo mon monat mois mes",
	DayPart:     "day dd dy tag jour día dia",
	YearDayPart: "doy dayofyear jday julianday yday",
	HourPart:    "hour hh hr hours stunde",
	MinutePart:  "minute minutes min mn mi",
	SecondPart:  "second seconds sec ss",
	MilliPart:   "ms msec millisecond milliseconds",
})

// byWord turns the spellings of each meaning into the meaning of each spelling.
func byWord[T comparable](spellings map[T]string) map[string]T {
	meanings := map[string]T{}
	for meaning, words := range spellings {
		for _, word := range strings.Fields(words) {
			meanings[word] = meaning
		}
	}
	return meanings
}

// Hint says how surely a name means a time.
type Hint int

// The strengths of a hint.
const (
	NoHint    Hint = iota
	LooseHint      // "event_time", but also "response time"
	FirmHint
)

// TimeHint says how surely a name means a time, and returns the unit that it states, or 0.
func TimeHint(name string) (h Hint, unit time.Duration) {
	var others []string
	for _, word := range lex.Words(name) {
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

// Words for the time of day and for the date that are too short or too rare to pick a column as the time.
var otherTimeNames = lex.WordSet(`clock tod uhr tid klokke klokkeslett klockslag kl klo kello aika godzina czas čas
	cas idő saat orario hrmn hm время 时间 時間 時刻 시간 dato data pvm päivä päivämäärä tarih dátum дата 日期 日付 날짜`)

// MayNameTime reports whether a name is one that a column of dates or times of day may have.
func MayNameTime(name string) bool {
	hint, _ := TimeHint(name)
	key := Key(name)
	return hint != NoHint || PartNames[key] != NoPart && PartNames[key] <= HourPart || otherTimeNames[key]
}

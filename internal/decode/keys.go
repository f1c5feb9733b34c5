package decode

import (
	"slices"
	"strings"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/meter"
)

// meaning is what a JSON key says about its value. A rank counts from 1, the first in precedence, and is 0 for none.
type meaning struct {
	timeRank   uint8
	deviceRank uint8
	nameRank   uint8 // It names the value beside it.

	isDateKey    bool // It is a time key only if it holds a date with a time of day.
	isUTC        bool // A time under it is in UTC, whatever the rule's zone.
	isValue      bool // value, in any case
	isShortValue bool // v or val
	holdsValue   bool // value, or another key that stands for the one reading of its object
	isIdentifier bool
	isSerial     bool // It is an identifier that numbers messages, and so tells no devices apart.
	isPlace      bool // It says where, or on which input, the readings beside it were taken.
	isQuality    bool
	meterNaming  meter.Naming
	isOTLPList   bool
	isOTLPTime   bool
	mayBeSecret  bool // In a form, it holds a password.
	isStatus     bool // It may hold a status of OPC UA.
}

// sureTimeKeys always date their object. They count in any case, but only in this spelling.
var sureTimeKeys = []string{"ts", "time", "timestamp", "last_seen", "received_at"}

// The other lists are in lower case with no marks, and count in any spelling. Each is in order of precedence.
var (
	// likelyTimeKeys date their object only if they hold a plausible time, since t may also be a temperature.
	likelyTimeKeys = strings.Fields(`sourcetimestamp timestamp ts time tst datetime t dt epoch unixtime
		timestampms timems tsms timestamputc timeutc utc measuredat observedat recordedat sampledat
		sampletime eventtime devicetime lastseen receivedat servertimestamp dateutc datetimeutc utcdate createdat`)
	// dateKeys come after all other time keys.
	dateKeys = lex.WordSet("date dates datum fecha dato localdate datelocal")
	// strongDeviceKeys name a device and nothing else.
	strongDeviceKeys = strings.Fields(`deviceid deveui deviceeui devid devicename device sensorid sensorname sensor
		entityid nodeid stationid meterid machineid assetid thingid thingname imei`)
	// weakDeviceKeys may also number messages, or change when a device is replaced.
	weakDeviceKeys = strings.Fields(`mac macaddress serial serialnumber serialno sn chipid devaddr address addr hostname
		name uid uuid id`)
	nameKeys = strings.Fields(`name path variable tag tagname key metric parameter param point pointname property
		signal quantity measurement field label register channel type`)

	identifierWords = lex.WordSet("id uid uuid guid mac eui addr address serial imei imsi iccid")
	serialKeys      = lex.WordSet("entryid msgid messageid eventid sampleid recordid rowid readingid")
	placeKeys       = lex.WordSet(`room location site zone area station source src probe phase port slave alias
		channel register address addr`)
	qualityKeys = lex.WordSet("quality qual q valid isvalid good isgood")
)

var (
	// createdAtRank is that of created_at, which is often a device's birth, and so counts only for samples and files.
	createdAtRank = uint8(len(sureTimeKeys) + len(likelyTimeKeys))
	dateRank      = createdAtRank + 1
	// meterRank is that of a meter's number, which changes when the meter is replaced, and so is a weak key.
	meterRank = uint8(len(strongDeviceKeys) + len(weakDeviceKeys) + 1)
	// anyIdentifierRank is that of any other identifier, which tells devices apart only in a list of samples.
	anyIdentifierRank = meterRank + 1
)

func (m *meaning) isSureTime() bool { return m.timeRank > 0 && int(m.timeRank) <= len(sureTimeKeys) }

func isStrong(deviceRank uint8) bool {
	return deviceRank > 0 && int(deviceRank) <= len(strongDeviceKeys)
}

// rankIn returns a word's place in the lists taken as one, counted from 1, or 0.
func rankIn(word string, lists ...[]string) uint8 {
	return uint8(slices.Index(slices.Concat(lists...), word) + 1)
}

func meaningOf(key string) meaning {
	words := lex.Words(key)
	plain := strings.Join(words, "")
	m := meaning{
		timeRank:     rankIn(strings.ToLower(key), sureTimeKeys),
		deviceRank:   rankIn(plain, strongDeviceKeys, weakDeviceKeys),
		nameRank:     rankIn(plain, nameKeys),
		isValue:      strings.EqualFold(key, "value"),
		isShortValue: plain == "val" || key == "v",
		holdsValue:   plain == "value" || plain == "val" || key == "v" || plain == "state",
		isSerial:     serialKeys[plain],
		isPlace:      placeKeys[plain],
		isQuality:    qualityKeys[plain],
		meterNaming:  meter.NamingOf(key),
		isOTLPList:   otlpListKeys[plain],
		isOTLPTime:   otlpTimeKeys[plain],
		mayBeSecret:  isSecretKey(plain),
		isStatus:     plain == "status" || plain == "statuscode",
	}
	if rank := rankIn(plain, likelyTimeKeys); m.timeRank == 0 && rank > 0 {
		m.timeRank = uint8(len(sureTimeKeys)) + rank
	}
	if dateKeys[plain] {
		m.isDateKey = true
		m.timeRank = dateRank
	}
	m.isUTC = m.timeRank > 0 && strings.Contains(plain, "utc")
	// A number under one of these may well be a reading, and only text under them names a device.
	mayBeReading := plain == "device" || plain == "sensor" || plain == "name" || plain == "sn"
	if m.meterNaming == meter.Number && m.deviceRank == 0 {
		m.deviceRank = meterRank
	}
	m.isIdentifier = m.isSerial || m.deviceRank > 0 && !mayBeReading || m.meterNaming == meter.AccountNumber ||
		len(words) > 0 && identifierWords[words[len(words)-1]]
	if m.isIdentifier && m.deviceRank == 0 && !m.isSerial {
		m.deviceRank = anyIdentifierRank
	}
	return m
}

// The keys of the plainest message are worth a way round the map.
var valueMeaning, tsMeaning, noMeaning = new(meaningOf("value")), new(meaningOf("ts")), new(meaning)

// No key longer than this has a meaning, and none need be kept.
const longestKey = 64

// keyMeanings remembers the meanings of keys, since fleets repeat a few.
type keyMeanings map[string]*meaning

func (known *keyMeanings) of(key []byte) *meaning {
	switch {
	case string(key) == "value":
		return valueMeaning
	case string(key) == "ts":
		return tsMeaning
	case len(key) == 0 || len(key) > longestKey:
		return noMeaning
	}
	m, ok := (*known)[string(key)]
	if !ok {
		if *known == nil || len(*known) >= maxKeptFields {
			*known = keyMeanings{}
		}
		m = new(meaningOf(string(key)))
		(*known)[string(key)] = m
	}
	return m
}

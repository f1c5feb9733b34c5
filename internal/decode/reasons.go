package decode

import (
	"fmt"
	"strings"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

func reasonf(format string, values ...any) record.Reason {
	return record.NewReason(fmt.Sprintf(format, values...))
}

// Why a whole message is rejected.
var (
	// ReasonUnknownFormat rejects a message whose header names no format.
	ReasonUnknownFormat = reasonf("the header %s must be %s, %s, %s or %s",
		record.FormatHeader, FormatReadings, FormatLines, rules.FormatCBOR, rules.FormatProtobuf)

	reasonLongSensor    = reasonf("the sensor's name is longer than %d bytes", record.MaxName)
	reasonSensorNotUTF8 = reasonf("the sensor's name is not UTF-8")
	reasonStoredCut     = reasonf("the message is larger than NATS takes, and is stored cut; see max_payload")
	reasonLarge         = reasonf("the message is larger than %d bytes", MaxBytes)
	reasonManyReadings  = reasonf("the message holds more than %d readings", MaxReadings)
	reasonAllIgnored    = reasonf("the rule's `only` and `ignore` leave none of its readings")
	reasonEmpty         = reasonf("the message is empty")
	reasonBinary        = reasonf("the payload is binary")
	reasonNoSchema      = reasonf("the message is Protobuf, and no input rule gives its `schema`")
	reasonBadProtobuf   = reasonf("not valid Protobuf")
	reasonBadCBOR       = reasonf("not valid CBOR")
)

// Why a part of a message is rejected.
var (
	// ReasonLongField rejects a reading whose field has too long a name.
	ReasonLongField = reasonf("a field's name is longer than %d bytes", record.MaxName)

	reasonBadJSON        = reasonf("not valid JSON")
	reasonBadLine        = reasonf("not valid line protocol")
	reasonUnknownText    = reasonf("not a number, JSON or line protocol")
	reasonNoNumber       = reasonf("it holds no number that is a reading")
	reasonNoNumericField = reasonf("the line has no numeric field")
	reasonBadVariance    = reasonf("variance must be a finite number, 0 or more")
	reasonOtherSensor    = reasonf("the reading's sensor is not the subject's")
	reasonSenMLExtension = reasonf("the SenML record has an extension that must be understood")
	reasonSenMLValue     = reasonf("the SenML value is not a number")
	reasonOTLP           = reasonf("it is OpenTelemetry's OTLP, which is not read; send line protocol or plain JSON")
	reasonPrecision      = reasonf("the header %s must be ns, us, ms, s, m or h", record.PrecisionHeader)
	reasonTimeRange      = reasonf("the time is outside the years 1900 to 2261")
	reasonBadTime        = reasonf("the time cannot be read").
				With("use RFC 3339 or a Unix number, or the rule `clock: broker`")
)

// reasonLacksKey rejects a message that has nothing at a path which a key of its rule names.
func reasonLacksKey(path []string, ruleKey string) record.Reason {
	return record.Reason{
		Code: "the message lacks a key that its rule names",
		Text: "the message has no " + strings.Join(path, ".") + ", which its rule names as " + ruleKey,
	}
}

const askRebirth = "; have the node send its births again"

// Why Sparkplug is rejected.
var (
	reasonListener = reasonf("Sparkplug is not read from the built-in MQTT listener; " +
		"let the nodes publish to an MQTT broker, and name that in MQTT_URL")
	reasonTopic = reasonf("the header %s is no Sparkplug birth, data or death of the subject's node",
		record.TopicHeader)
	reasonRoom = reasonf("the partition remembers as many Sparkplug metrics as its share of MAX_SERIES allows")
	reasonType = reasonf("the Sparkplug metric's type is unknown").
			With("neither it nor a birth gives one" + askRebirth)

	reasonBadSparkplug = reasonf("not valid Sparkplug B")
	reasonNoName       = reasonf("a Sparkplug metric has no name and no alias")
	reasonAlias        = reasonf("the Sparkplug alias is unknown")
	reasonValueType    = reasonf("a Sparkplug metric's value does not fit its type")
	reasonLongArray    = reasonf("a Sparkplug array holds more than %d numbers", MaxReadings)
)

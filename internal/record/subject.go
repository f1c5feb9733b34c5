package record

import (
	"errors"
	"hash/fnv"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Pipeline is a pipeline's name: the first token of its subjects and the prefix of its streams.
type Pipeline string

// The second token of a pipeline's subjects.
const (
	Raw      = "raw"
	Part     = "part"
	Filtered = "filtered"
	Rejected = "rejected"
	Events   = "event"
	Batch    = "batch"
	Marker   = "marker"
	Worker   = "worker"
	Query    = "query"
	ShardIn  = "in"
	ShardOut = "out"
)

// Headers that an input message may carry.
const (
	ClockHeader       = "Fleetfilter-Clock"
	FormatHeader      = "Fleetfilter-Format"
	PrecisionHeader   = "Fleetfilter-Precision"
	OrderHeader       = "Fleetfilter-Order"
	ContentTypeHeader = "Content-Type"
	TopicHeader       = "Fleetfilter-Topic" // of a Sparkplug message
	SizeHeader        = "Fleetfilter-Size"  // of a message that was too large, and is stored cut
)

// Prefix returns the start of the subjects of one kind, such as "sensors.raw.".
func (p Pipeline) Prefix(kind string) string { return string(p) + "." + kind + "." }

// All returns the wildcard for the subjects of one kind.
func (p Pipeline) All(kind string) string { return p.Prefix(kind) + ">" }

// Numbered returns a partition's subject of one kind, such as "sensors.marker.3".
func (p Pipeline) Numbered(kind string, partition int) string {
	return p.Prefix(kind) + strconv.Itoa(partition)
}

// Named returns the subject of one kind for any sensor or series name.
func (p Pipeline) Named(kind, name string) string { return p.Prefix(kind) + Escape(name) }

// Store returns the name of a stream or bucket, such as "SENSORS_RAW".
func (p Pipeline) Store(suffix string) string { return strings.ToUpper(string(p)) + "_" + suffix }

// Escape percent-encodes what a subject cannot hold: white space, control
// characters, bytes that are not UTF-8, a wildcard as a whole token, and a dot
// that would leave a token empty. The percent sign is encoded too, so that
// different names never share a subject. The empty name becomes "%".
func Escape(name string) string {
	if name == "" {
		return "%"
	}
	const hex = "0123456789ABCDEF"
	var out []byte
	valid := utf8.ValidString(name)
	tokenStart := true
	for i := range len(name) {
		c, last := name[i], i == len(name)-1
		escape := c <= ' ' || c == 0x7F || c == '%' || c >= utf8.RuneSelf && !valid ||
			c == '.' && (tokenStart || last) ||
			(c == '*' || c == '>') && tokenStart && (last || name[i+1] == '.')
		tokenStart = c == '.' && !escape
		switch {
		case escape && out == nil:
			out = append(make([]byte, 0, len(name)+8), name[:i]...)
			fallthrough
		case escape:
			out = append(out, '%', hex[c>>4], hex[c&15])
		case out != nil:
			out = append(out, c)
		}
	}
	if out == nil {
		return name
	}
	return string(out)
}

// Unescape undoes Escape. It leaves a text as it is if that is not well encoded.
func Unescape(text string) string {
	if name, err := url.PathUnescape(text); err == nil {
		return name
	}
	return text
}

// Match reports whether a dot-joined name fits a pattern with NATS wildcards.
func Match(pattern, name string) bool {
	for {
		want, patternRest, patternMore := strings.Cut(pattern, ".")
		if want == ">" && !patternMore {
			return true
		}
		got, nameRest, nameMore := strings.Cut(name, ".")
		if want != "*" && want != got || patternMore != nameMore {
			return false
		}
		if !patternMore {
			return true
		}
		pattern = patternRest
		name = nameRest
	}
}

// Expression returns a regular expression that fits the same names as a pattern does, for use in SQL.
func Expression(pattern string) string {
	tokens := strings.Split(pattern, ".")
	for i, token := range tokens {
		switch token {
		case "*":
			tokens[i] = `[^.]*`
		case ">":
			tokens[i] = `.*`
		default:
			tokens[i] = regexp.QuoteMeta(token)
		}
	}
	return `(?s)^` + strings.Join(tokens, `\.`) + `$`
}

// Overlap reports whether some subject fits both patterns.
func Overlap(a, b string) bool {
	x := strings.Split(a, ".")
	y := strings.Split(b, ".")
	for i := range min(len(x), len(y)) {
		if x[i] == ">" || y[i] == ">" {
			return true
		}
		if x[i] != y[i] && x[i] != "*" && y[i] != "*" {
			return false
		}
	}
	return len(x) == len(y)
}

// CheckPattern says why a pattern cannot be what its author meant.
func CheckPattern(pattern string) error {
	switch {
	case pattern == "":
		return errors.New(`it is empty; ">" matches every name`)
	case strings.HasPrefix(pattern, ">.") || strings.Contains(pattern, ".>."):
		return errors.New(`">" stands for the rest of a name, so it must come last; "*" stands for one token`)
	}
	return nil
}

// Sensor returns the sensor of an input subject, and whether that is under the pipeline's raw subjects.
func (p Pipeline) Sensor(subject string) (sensor string, raw bool) {
	if rest, ok := strings.CutPrefix(subject, string(p)); ok {
		sensor, raw = strings.CutPrefix(rest, "."+Raw+".")
		if raw {
			return sensor, true
		}
	}
	return subject, false
}

// PartitionOf returns the partition of a subject. It hashes the subject as the server does.
func PartitionOf(subject string, partitions int) int {
	hash := fnv.New32a()
	hash.Write([]byte(subject))
	return int(hash.Sum32() % uint32(partitions))
}

// HasWildcard reports whether a token of a subject is "*" or ">".
func HasWildcard(subject string) bool {
	for token := range strings.SplitSeq(subject, ".") {
		if token == "*" || token == ">" {
			return true
		}
	}
	return false
}

// SubjectOf returns the subject on which a sensor's messages come. InputSubjects are those of the pipeline.
func (p Pipeline) SubjectOf(sensor string, inputSubjects []string) string {
	for _, pattern := range inputSubjects {
		if Match(pattern, sensor) {
			return sensor
		}
	}
	return p.Prefix(Raw) + sensor
}

// AppendSeries appends Escape(SeriesName(sensor, field)), with no allocation if nothing needs encoding.
func AppendSeries(b []byte, sensor, field string) []byte {
	if Escape(sensor) != sensor || field != "" && Escape(field) != field {
		return append(b, Escape(SeriesName(sensor, field))...)
	}
	b = append(b, sensor...)
	if field != "" {
		b = append(append(b, '.'), field...)
	}
	return b
}

// FormatReadings is the value of FormatHeader for lines such as Reading.AppendJSON writes.
const FormatReadings = "readings"

// The values of OrderHeader.
const (
	FileOrder = "file" // The messages are the rows of a file that is replayed in its own order.
	LiveOrder = "live" // They are sent as their readings are taken, though in the format of a replay.
)

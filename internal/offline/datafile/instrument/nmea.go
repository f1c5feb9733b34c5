package instrument

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/source"
)

const (
	// standardAddress is a talker and a type of sentence.
	standardAddress = `[$!][A-Z][A-Z\d][A-Z]{2,3}\d{0,3}[,*]`
	// makersAddress is a P, the maker's code, and whatever the maker likes. Such a sentence need have no cells.
	makersAddress = `\$P[A-Z][A-Z\d]{2}[\w-]*([,*]|$)`
)

// sentenceStart matches the start of a sentence of NMEA 0183.
var sentenceStart = regexp.MustCompile(standardAddress + `|` + makersAddress)

// IsNMEA reports whether a line holds a sentence. A logger may have put its own time before it.
func IsNMEA(line []byte) bool { return sentenceStart.Match(line[:min(len(line), 80)]) }

// The places of the cells of the two sentences that are read.
const (
	clockCell = 1

	rmcStatus   = 2
	rmcPosition = 3
	rmcSpeed    = 7
	rmcCourse   = 8
	rmcDate     = 9

	ggaPosition = 2
	ggaQuality  = 6
	ggaAltitude = 9

	leastCells = 10
)

// NMEA reads a GPS receiver's sentences. RMC gives the date, the position, the speed and the course. GGA
// gives the altitude, and the position in a file that has no RMC. Other sentences are skipped.
func NMEA(src *source.Source, out *Output) error {
	// A GGA has no date, so those at the start take that of the first RMC.
	r := nmeaReader{out: out}
	err := eachSentence(src, &Output{Visit: ignoreItem}, func(_ int, cells []string) bool {
		if strings.HasSuffix(cells[0], "RMC") {
			r.last, _ = rmcTime(cells)
		}
		return r.last.IsZero()
	})
	if err != nil {
		return err
	}
	r.hasRMC = !r.last.IsZero()
	err = eachSentence(src, out, func(line int, cells []string) bool {
		read := r.gga
		if strings.HasSuffix(cells[0], "RMC") {
			read = r.rmc
		}
		if err := read(line, cells); err != nil {
			out.bad(line, err.Error())
		}
		return out.err == nil
	})
	return cmp.Or(out.err, err)
}

func ignoreItem(int, *decode.Item) error { return nil }

// eachSentence visits each sound RMC and GGA that has a time, until visit returns false.
func eachSentence(src *source.Source, out *Output, visit func(line int, cells []string) bool) error {
	in, err := src.Lines(0)
	if err != nil {
		return err
	}
	for in.Next() {
		text := strings.TrimSpace(string(in.Text))
		if text == "" || text[0] == '#' {
			continue
		}
		cells, err := splitSentence(text)
		isWanted := err == nil && len(cells[0]) == len("GPRMC") && cells[0][0] != 'P' &&
			(cells[0][2:] == "RMC" || cells[0][2:] == "GGA")
		switch {
		case err != nil:
			out.bad(in.Number, err.Error())
		case !isWanted:
		case len(cells) < leastCells+1:
			out.bad(in.Number, "the sentence is cut short")
		case cells[clockCell] == "":
			// The receiver has yet to hear a satellite.
		case !visit(in.Number, cells):
			return nil
		}
	}
	return in.Err
}

func splitSentence(text string) ([]string, error) {
	start := sentenceStart.FindStringIndex(text)
	if start == nil {
		return nil, errors.New("the line is no sentence of NMEA")
	}
	body, checksum, hasChecksum := strings.Cut(text[start[0]+1:], "*")
	var sum byte
	for i := range len(body) {
		sum ^= body[i]
	}
	if hasChecksum && !strings.EqualFold(checksum[:min(len(checksum), 2)], fmt.Sprintf("%02X", sum)) {
		return nil, errors.New("the sentence does not match its checksum")
	}
	if strings.Contains(body, "$") {
		return nil, errors.New("the sentence runs into the next")
	}
	return strings.Split(body, ","), nil
}

type nmeaReader struct {
	out    *Output
	hasRMC bool
	last   time.Time // of the last sentence
}

func rmcTime(cells []string) (time.Time, error) {
	at, err := time.Parse("020106 150405", cells[rmcDate]+" "+cells[clockCell])
	if err != nil {
		return time.Time{}, errors.New("the sentence's date or time cannot be read")
	}
	return at, nil
}

func (r *nmeaReader) rmc(line int, cells []string) error {
	hasFix := cells[rmcStatus] == "A"
	if !hasFix && cells[rmcDate] == "" {
		return nil // A receiver learns the time of day before it learns the date.
	}
	at, err := rmcTime(cells)
	if err != nil {
		return err
	}
	r.last = at
	if !hasFix {
		clear(cells) // What such a sentence holds is the last fix, or nothing.
	}
	if err := r.position(line, cells[rmcPosition:]); err != nil {
		return err
	}
	r.out.text(line, "speed", at, cells[rmcSpeed])
	r.out.text(line, "course", at, cells[rmcCourse])
	return nil
}

func (r *nmeaReader) gga(line int, cells []string) error {
	at, err := time.Parse("2006-01-02 150405", "1970-01-01 "+cells[clockCell])
	if err != nil {
		return errors.New("the sentence's time cannot be read")
	}
	// Its day is the one that puts it nearest to the sentence before.
	if !r.last.IsZero() {
		at = at.Add(r.last.Sub(at).Round(datetime.Day))
	}
	r.last = at
	if cells[ggaQuality] == "0" {
		clear(cells)
	}
	if !r.hasRMC {
		if err := r.position(line, cells[ggaPosition:]); err != nil {
			return err
		}
	}
	r.out.text(line, "altitude", at, cells[ggaAltitude])
	return nil
}

// position reads the four cells of a latitude and a longitude.
func (r *nmeaReader) position(line int, cells []string) error {
	latitude, isLatitude := degrees(cells[0], cells[1], "N", "S", 90)
	longitude, isLongitude := degrees(cells[2], cells[3], "E", "W", 180)
	if !isLatitude || !isLongitude {
		return errors.New("the sentence's position cannot be read")
	}
	r.out.reading(line, "latitude", r.last, latitude)
	r.out.reading(line, "longitude", r.last, longitude)
	return nil
}

// degrees reads an angle that is written as its degrees and minutes with nothing between them, such as 5212.006.
func degrees(text, side, positive, negative string, most float64) (angle float64, ok bool) {
	if text == "" {
		return math.NaN(), true
	}
	written, err := strconv.ParseFloat(text, 64)
	whole := math.Floor(written / 100)
	minutes := written - 100*whole
	// Ten decimals are far finer than any receiver, and drop what binary fractions add.
	angle = math.Round((whole+minutes/60)*1e10) / 1e10
	ok = err == nil && written >= 0 && minutes < 60 && angle <= most && (side == positive || side == negative)
	if side == negative {
		angle = -angle
	}
	return angle, ok
}

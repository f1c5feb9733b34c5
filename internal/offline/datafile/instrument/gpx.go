package instrument

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
)

// element is any part of a track point.
type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

type trackPoint struct {
	Lat   string    `xml:"lat,attr"`
	Lon   string    `xml:"lon,attr"`
	Time  string    `xml:"time"`
	Parts []element `xml:",any"`
}

// GPX reads the points of a file's tracks. Waypoints and routes are plans, and no measurements.
func GPX(src *source.Source, out *Output) error {
	text, err := src.Text()
	if err != nil {
		return err
	}
	in := xml.NewDecoder(text)
	in.CharsetReader = src.AsDeclared
	hasPoints := false
	for out.err == nil {
		token, err := in.Token()
		if start, isStart := token.(xml.StartElement); isStart && start.Name.Local == "trkpt" {
			line, _ := in.InputPos()
			var point trackPoint
			err = in.DecodeElement(&point, &start)
			if err == nil {
				hasPoints = true
				point.send(line, out)
			}
		}
		switch {
		case errors.Is(err, io.EOF) && !hasPoints:
			return fmt.Errorf("%w: it has no track, and waypoints and routes are not read", report.ErrNoReadings)
		case errors.Is(err, io.EOF):
			return out.err
		case err != nil:
			return cmp.Or(out.err, fmt.Errorf("the file is cut short or is not GPX: %w", err))
		}
	}
	return out.err
}

func (p *trackPoint) send(line int, out *Output) {
	var at time.Time
	if text := strings.TrimSpace(p.Time); text != "" {
		ns, err := new(datetime.Parser).Instant([]byte(text), time.UTC, 0)
		if err != nil {
			out.bad(line, fmt.Sprintf("the time %s cannot be read: %v", report.Quote(text), err))
			return
		}
		at = time.Unix(0, ns)
	}
	out.text(line, "lat", at, strings.TrimSpace(p.Lat))
	out.text(line, "lon", at, strings.TrimSpace(p.Lon))
	sendNumbers(line, at, p.Parts, map[string]bool{"lat": true, "lon": true}, out)
}

// labels are the parts of a point that are text, even if that is a number.
var labels = map[string]bool{
	"name": true, "cmt": true, "desc": true, "src": true, "sym": true, "type": true, "dgpsid": true,
}

// sendNumbers gives each number in a point the name of its element, such as ele, or hr in a watch's extension.
func sendNumbers(line int, at time.Time, parts []element, sent map[string]bool, out *Output) {
	for _, part := range parts {
		name := part.XMLName.Local
		value, isNumber := number.Parse([]byte(strings.TrimSpace(part.Text)))
		if isNumber && !labels[name] && !sent[name] {
			sent[name] = true
			out.reading(line, name, at, value)
		}
		sendNumbers(line, at, part.Children, sent, out)
	}
}

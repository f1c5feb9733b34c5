package decode

import (
	"fmt"

	"fleetfilter/internal/record"
)

// Values of the header record.FormatHeader.
const (
	FormatReadings = "readings" // lines written by record.Reading.AppendJSON
	FormatLines    = "line-protocol"
)

var reasonUnknownFormat = fmt.Sprintf("the header %s must be %s or %s",
	record.FormatHeader, FormatReadings, FormatLines)

// format reads one kind of payload. It gets the bytes as they were published, since
// trimming or transcoding them would damage a format that is not text.
type format interface {
	// read calls d.add for each reading, and d.reject for each part that it cannot read.
	read(d *Decoder, payload []byte)
}

// formatOf picks the format of a message, and returns nil if its header names none that exists.
func formatOf(m *Message) format {
	switch m.Format {
	case "":
		return anyText
	case FormatReadings:
		return replayedReadings
	case FormatLines:
		return onlyLineProtocol
	}
	return nil
}

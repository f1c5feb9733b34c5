// Package datetime reads dates and times, for files and live messages alike.
package datetime

import (
	"bytes"
	"time"

	"fleetfilter/internal/decode/lex"
)

// Instant reads a time that has to be understood alone, with no other rows to compare it with: a Unix number,
// or a date whose order is clear. A time that names no zone is in zone. Where that leaves two instants, as in
// the hour that autumn repeats, the one closer to near is taken.
func (p *Parser) Instant(text []byte, zone *time.Location, near int64) (int64, error) {
	text = bytes.TrimSpace(text)
	if !p.IsCompact(text) {
		if ns, err := ParseUnix(text); err != ErrSyntax {
			return ns, err
		}
	}
	c, ok := p.Parse(text)
	if !ok || !c.HasDate || c.Open || c.StrangeZone {
		return 0, ErrSyntax
	}
	if c.Date[0] == 0 {
		return 0, ErrRange // Some clocks say 0000-00-00 until they are set.
	}
	first, second, ok := c.Instants("", zone)
	if !ok {
		return 0, ErrSyntax
	}
	if to := time.Unix(0, near); !second.Equal(first) && second.Sub(to).Abs() < first.Sub(to).Abs() {
		return Nanos(second)
	}
	return Nanos(first)
}

// IsCompact reports whether a number spells a date and a time of day, as 202406191140 does.
// As Unix milliseconds such a number would lie in the 1970s or beyond the year 2500.
func (p *Parser) IsCompact(text []byte) bool {
	if len(text) != len("YYYYMMDDhhmm") && len(text) != len("YYYYMMDDhhmmss") || lex.DigitsEnd(text, 0) != len(text) {
		return false
	}
	c, ok := p.Parse(text)
	return ok && c.IsLikelyDate()
}

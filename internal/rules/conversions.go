package rules

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/convert"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/pattern"
	"fleetfilter/internal/record"
)

// This file reads the list "conversions".

// always is the time since which an entry with no `since` is in force.
const always = math.MinInt64

// ConversionEntry gives the series that it matches a conversion, a unit, or both.
type ConversionEntry struct {
	Match      string
	Since      int64
	Conversion *convert.Conversion // nil if it only gives a unit
	Unit       string
	line       int
}

// conversions is a set's entries, with their index.
type conversions struct {
	Conversions    []ConversionEntry
	conversionTree pattern.Tree
}

func (s *conversions) addConversion(e entry) {
	e.expect("a conversion", "match", "since", "formula", "table", "unit")
	c := ConversionEntry{Match: e.pattern(), Since: parseSince(e), Unit: e.unit(), line: e.node.Line}
	switch {
	case e.has("formula") && e.has("table"):
		e.fail("table", "and formula do not go together; give one of them")
	case e.has("formula"):
		c.Conversion = parseConversionFormula(e)
	case e.has("table"):
		c.Conversion = parseTable(e)
	case !e.has("unit"):
		e.failAt(c.line, "a conversion needs a formula, a table or a unit")
	}
	if e.found.err != nil {
		return
	}
	if other := s.hiding(&c); other != nil {
		e.found.warn(c.line, fmt.Sprintf(
			"this conversion is never used, since that on line %d comes first; put the newest and the narrowest first",
			other.line))
	}
	s.conversionTree.Add(c.Match, len(s.Conversions))
	s.Conversions = append(s.Conversions, c)
}

// hiding returns an earlier entry that converts whatever a new one would, or nil.
func (s *conversions) hiding(c *ConversionEntry) *ConversionEntry {
	for _, place := range s.conversionTree.Covering(c.Match) {
		other := &s.Conversions[place]
		if c.Conversion != nil && other.Conversion != nil && other.Since <= c.Since {
			return other
		}
	}
	return nil
}

func parseSince(e entry) int64 {
	if !e.has("since") {
		return always
	}
	since, err := ParseTime(e.text("since"))
	if err != nil {
		e.fail("since", err.Error())
	}
	return since
}

// ParseTime reads a date, with or without a time of day and a zone. The default zone is UTC.
func ParseTime(text string) (int64, error) {
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly, time.DateTime, "2006-01-02T15:04:05"} {
		at, err := time.Parse(layout, text)
		if err == nil && at.Year() >= 1900 && at.Before(time.Unix(0, datetime.End)) {
			return at.UnixNano(), nil
		}
	}
	return 0, errors.New("must be a time from 1900 to 2261, such as 2026-06-01 or 2026-06-01T08:30:00+02:00")
}

func parseConversionFormula(e entry) *convert.Conversion {
	conversion, err := convert.Formula(e.text("formula"))
	if err != nil {
		e.fail("formula", "is wrong: "+err.Error())
	}
	return conversion
}

func parseTable(e entry) *convert.Conversion {
	const shape = "must be a list of pairs, each a number as it is sent and what it means: [[0, 0], [1.2, 800]]"
	if e.values["table"].Kind != yaml.SequenceNode {
		e.fail("table", shape)
		return nil
	}
	var points []convert.Point
	for _, row := range e.values["table"].Content {
		var pair []float64
		for _, text := range e.items("table", resolved(row)) {
			v, err := strconv.ParseFloat(text, 64)
			if err == nil && math.Abs(v) <= kalman.MaxValue {
				pair = append(pair, v)
			}
		}
		if len(pair) != 2 || len(resolved(row).Content) != 2 {
			e.failAt(row.Line, "table "+shape)
			return nil
		}
		points = append(points, convert.Point{Sent: pair[0], Meant: pair[1]})
	}
	conversion, err := convert.Table(points)
	if err != nil {
		e.fail("table", "is wrong: "+err.Error())
	}
	return conversion
}

func (e entry) unit() string {
	e.needVersion(3, "unit")
	unit := e.text("unit")
	if !record.IsUnit(unit) {
		e.fail("unit", fmt.Sprintf("must be one line of at most %d bytes", record.MaxUnit))
	}
	return unit
}

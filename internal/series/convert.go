package series

import (
	"math"
	"slices"

	"fleetfilter/internal/convert"
	"fleetfilter/internal/record"
)

// Convert changes a reading into the series' unit, and reports whether it has. It must come before Take.
func (s *Series) Convert(in *record.Reading, converter *convert.Converter) (hasChanged bool) {
	if slices.Contains(s.Rule.Codes, in.Value) {
		in.Value = math.NaN()
		return true
	}
	conversion := s.Rule.ConversionAt(in.TS)
	if conversion == nil {
		return false
	}
	if in.HasVariance {
		slope := converter.Slope(conversion, in.Value)
		in.Variance *= slope * slope
		in.HasVariance = record.IsFinite(in.Variance)
	}
	in.Value = converter.Value(conversion, in.Value)
	return true
}

// rescale drops a filter that is of another conversion. The series keeps its time, by which readings are late.
func (s *Series) rescale() {
	s.Filter = s.Rule.Model.New()
	s.AppliedTS = Never
	s.LastValue = math.NaN()
	rare := s.needRare()
	rare.late = nil
	rare.needsReset = true
	rare.isRescaled = true
}

package auto

import "math"

// While all its readings are equal, a series shows neither its noise nor its steps. Their digits are then the only
// hint, and so this is the one place where the readings' unit matters.

// lastDecimalPlace returns the place of a number's last digit, such as 0.1 for 20.5. It is at most 1.
func lastDecimalPlace(z float64) float64 {
	const tolerance = 1e-12 // of the number, for what binary fractions add
	if z == 0 {
		return 1
	}
	place := min(1, math.Pow10(int(math.Floor(math.Log10(math.Abs(z))))))
	for place > 0 && math.Abs(math.Remainder(z, place)) > tolerance*math.Abs(z) {
		place /= 10
	}
	return place
}

// isWildFirstChange reports whether the first change of a flat line is too large to be believed at once. A switch
// goes from 0 to a whole number of any size, and back. Any other number is a measurement, a mode or a setpoint.
func isWildFirstChange(from, to float64) bool {
	const (
		mostPlaces = 300 // A setpoint moves from 20.5 to 5, but no thermometer from 20.5 to 85.
		mostWhole  = 1e4 // A flat 0 may go to 2,000 watts, but 65535 is a fault.
	)
	size := math.Abs(to - from)
	switch {
	case from != math.Trunc(from):
		return size > mostPlaces*lastDecimalPlace(from)
	case from == 0 || to == 0:
		return size > mostWhole*max(1, math.Abs(from)/mostPlaces)
	}
	return size > wildSteps
}

package auto

// echo corrects the bank's forecast by what its recent errors foretell. It betters the prediction, never the estimate.
//
// There are two steps. The first is a linear predictor of the next error from the last few, which catches an
// oscillation. The second is a regression, with a long memory, of what is left on that predictor and on the pull
// towards the last reading. It takes back the first step where that does harm, and keeps a switch at its value.
type echo struct {
	errors, gains [6]float32 // newest first
	power         float32    // the recent mean of the errors' summed squares

	// These are recent means of products of the first step's echo, the pull, and what was left.
	echoEcho, echoPull, pullPull, echoLeft, pullLeft float32
}

// expected returns the next error as the first step has it.
func (ec *echo) expected() (e float64) {
	for i, gain := range ec.gains {
		e += float64(gain) * float64(ec.errors[i])
	}
	return e
}

// correction returns what to add to the forecast. Pull is how far the last reading is above that. Both are in units.
func (ec *echo) correction(pull float64) float64 {
	const ridge = 1e-3 // This keeps the regression stable where echo and pull move together.
	expected := ec.expected()
	added := ridge * (float64(ec.echoEcho) + float64(ec.pullPull))
	echoEcho := float64(ec.echoEcho) + added
	pullPull := float64(ec.pullPull) + added
	echoPull := float64(ec.echoPull)
	determinant := echoEcho*pullPull - echoPull*echoPull
	if determinant <= 0 {
		return expected
	}
	ofEcho := (pullPull*float64(ec.echoLeft) - echoPull*float64(ec.pullLeft)) / determinant
	ofPull := (echoEcho*float64(ec.pullLeft) - echoPull*float64(ec.echoLeft)) / determinant
	// The limits allow the echo to be taken back wholly, and the forecast to go all the way to the last reading.
	return (1+max(-1, min(ofEcho, 0.5)))*expected + max(-0.5, min(ofPull, 1))*pull
}

// learn takes the error of the bank's forecast for the reading of the given count.
func (ec *echo) learn(e, pull, count float64) {
	const powerMemory = 200 // readings
	e = max(-widestRange, min(e, widestRange))
	pull = max(-widestRange, min(pull, widestRange))
	expected := ec.expected()
	left := e - expected
	rate := 1 / regressionMemory
	fade(&ec.echoEcho, expected*expected, rate)
	fade(&ec.echoPull, expected*pull, rate)
	fade(&ec.pullPull, pull*pull, rate)
	fade(&ec.echoLeft, expected*left, rate)
	fade(&ec.pullLeft, pull*left, rate)

	// This is the normalised least mean squares rule.
	power := e * e
	for _, past := range ec.errors {
		power += float64(past) * float64(past)
	}
	fade(&ec.power, power, 1/min(count, powerMemory))
	if power > 0 {
		step := echoRate * left / (power + float64(ec.power))
		for i, past := range ec.errors {
			ec.gains[i] = narrow(float64(ec.gains[i]) + step*float64(past))
		}
	}
	pushFront(ec.errors[:], narrow(e))
}

// fade moves a running mean towards a value.
func fade(mean *float32, value, rate float64) {
	*mean = narrow(float64(*mean) + (value-float64(*mean))*rate)
}

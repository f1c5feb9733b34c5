package kalman

// constant is a quantity that never changes. Its estimate is the mean of all readings.
type constant struct{ textbook }

var constantParameters = []Parameter{sensorNoise}

func newConstant(Spec) dynamics { return constant{} }

func (constant) predict(b belief, _ float64) (belief, float64) { return b, 1 }

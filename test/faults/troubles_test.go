//go:build faults

package faults

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// troubledKinds is the events that troubledMessage gives, under groupRules.
var troubledKinds = []string{"missing", "overruled", "drift", "warm", "warm:late"}

// troubledMessage returns the nth message of sensors that have one trouble after another.
func troubledMessage(n int, rng *rand.Rand) (sensor, payload string) {
	const start = 1780000000
	step := n / 5
	value := 5 + 0.1*rng.NormFloat64()
	switch n % 5 {
	case 0:
		text := fmt.Sprint(value)
		switch phase := step % 60; {
		case phase >= 50:
			text = "null"
		case phase >= 40 && phase < 47:
			text = "85" // It becomes a fault code.
		}
		return "trouble.probe", fmt.Sprintf(`{"ts":%d,"value":%s}`, start+step, text)
	case 1:
		// Every other stretch is a backlog from a warm day.
		if step/20%2 == 1 {
			return "trouble.truck", fmt.Sprintf(`{"ts":%d,"value":%v}`, start-86400+60*step, value+20)
		}
		return "trouble.truck", fmt.Sprintf(`{"ts":%d,"value":%v}`, start+60*step, value)
	case 2:
		return "trouble.clock", fmt.Sprintf(`{"ts":%d,"value":%v}`, start+step/400, value+float64(step/100%2*20))
	case 3:
		// The meter restarts and sends zeros. Its calibration changes at the 80th step.
		reading := 7 * (step % 150)
		if step%17 == 0 {
			reading = 0
		}
		return "trouble.meter", fmt.Sprintf(`{"ts":%d,"value":%d}`, start+10*step, reading)
	}
	return "trouble.room", driftingRows(start, 8*step, rng)
}

// driftingRows returns eight rows of three thermometers, since a drift takes a thousand rows to show.
func driftingRows(start, first int, rng *rand.Rand) string {
	var rows []string
	for n := first; n < first+8; n++ {
		drifted := 0.004 * float64(max(0, n%2000-600))
		rows = append(rows, fmt.Sprintf(`{"ts":%d,"a":%.2f,"b":%.2f,"c":%.2f}`,
			start+60*n, 5+drifted+0.1*rng.NormFloat64(), 5+0.1*rng.NormFloat64(), 5+0.1*rng.NormFloat64()))
	}
	return "[" + strings.Join(rows, ",") + "]"
}

//go:build faults

package faults

import (
	"fmt"
	"math/rand/v2"
)

// troubledKinds is the events that troubledMessage gives, under groupRules.
var troubledKinds = []string{"missing", "overruled", "drift", "warm", "warm:late"}

// troubledMessage returns the nth message of sensors that have one trouble after another.
func troubledMessage(n int, rng *rand.Rand) (sensor, payload string) {
	const start = 1780000000
	step := n / 4
	value := 5 + 0.1*rng.NormFloat64()
	switch n % 4 {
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
	}
	drifted := 0.004 * float64(max(0, step%2000-600))
	return "trouble.room", fmt.Sprintf(`{"ts":%d,"a":%v,"b":%v,"c":%v}`,
		start+60*step, value+drifted, 5+0.1*rng.NormFloat64(), 5+0.1*rng.NormFloat64())
}

package fleet

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// A run of late readings starts from what the group knew then. What the group has learned since must not get into it,
// such as its first surprise, or the daily cycle that it has once it is a day old.
func TestAGroupsLateRunResumesToTheBitWhileTheGroupLearnsOn(t *testing.T) {
	const groups = everyGroup + `
  - {match: s, name: rise, model: rate, of: a}
  - {match: s, name: used, model: meter, of: count}
  - {match: s, name: ahead, model: forecast, of: a, horizon: 2h}`
	const hour = 3600
	for seed := range uint64(5) {
		rng := rand.New(rand.NewPCG(seed, 26))
		whole := linkWith(t, groups).Fleet
		resumed := New(whole.settings)
		for i := range 120 {
			ts, level := june+hour*i, float64(i/50*20)
			if isBacklog := i > 10+int(seed) && i%2 == 1; isBacklog {
				ts, level = june-1000*hour+hour*i, 0
			}
			noisy := func() float64 { return level + rng.NormFloat64() }
			payload := fmt.Appendf(nil, `{"ts":%d,"a":%v,"b":%v,"c":%v,"want":1,"count":%d,"lat":%v,"lon":%v}`,
				ts, noisy(), noisy(), noisy(), ts, 50+noisy()/1e4, 8+noisy()/1e4)
			answerOf := func(f *Fleet) (lines []byte) {
				m := decode.Message{Sensor: "s", Payload: payload, Received: int64(june+hour*i) * 1e9}
				f.Process(&m, func(r *record.Record) { lines = append(r.AppendJSON(lines), '\n') })
				return lines
			}
			resumed = reloadedInSmallChunks(t, resumed)
			if got, want := answerOf(resumed), answerOf(whole); string(got) != string(want) {
				t.Fatalf("seed %d, message %d: got\n%swant\n%s", seed, i, got, want)
			}
		}
	}
}

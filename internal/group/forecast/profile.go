package forecast

import (
	"math"

	"fleetfilter/internal/binio"
)

// average is a weighted mean that starts to forget once it holds some weight.
type average struct{ mean, weight float64 }

func (a *average) add(x, weight, most float64) {
	a.weight = min(a.weight+weight, max(most, weight))
	a.mean += (x - a.mean) * weight / a.weight
}

func transferAverages(c *binio.Codec, averages ...*average) {
	for _, a := range averages {
		c.Float64(&a.mean, &a.weight)
	}
}

// profile is a series' usual level and slope, by the time of day or of week.
type profile struct {
	width float64 // of a bin, in seconds
	bins  []bin
}

type bin struct{ level, slope average }

func newProfile(period float64, bins int) profile {
	return profile{width: period / float64(bins), bins: make([]bin, bins)}
}

func (p *profile) transfer(c *binio.Codec) {
	for i := range p.bins {
		transferAverages(c, &p.bins[i].level, &p.bins[i].slope)
	}
}

func (p *profile) period() float64 { return p.width * float64(len(p.bins)) }

// bin takes a number of widths since 1970.
func (p *profile) bin(number float64) *bin {
	count := int64(len(p.bins))
	return &p.bins[(int64(number)%count+count)%count]
}

// eachBin visits the bins of a span, with the seconds that it spends in each. It goes round at most once.
func (p *profile) eachBin(from, to float64, visit func(b *bin, seconds float64)) {
	from = max(from, to-p.period())
	for number := math.Floor(from / p.width); number*p.width < to; number++ {
		if seconds := min(to, (number+1)*p.width) - max(from, number*p.width); seconds > 0 {
			visit(p.bin(number), seconds)
		}
	}
}

// periodsRemembered is over how many days or weeks a bin is averaged.
const periodsRemembered = 6

// learnLevel takes a reading that stands for some seconds around its time.
func (p *profile) learnLevel(at, seconds, value float64) {
	p.eachBin(at-seconds/2, at+seconds/2, func(b *bin, inBin float64) {
		b.level.add(value, inBin, periodsRemembered*p.width)
	})
}

// learnSlope takes the slope of the seconds before a time.
func (p *profile) learnSlope(at, seconds, slope float64) {
	p.eachBin(at-seconds, at, func(b *bin, inBin float64) { b.slope.add(slope, inBin, periodsRemembered*p.width) })
}

// level returns the usual level at a time, or otherwise if the series has not been seen then.
func (p *profile) level(at, otherwise float64) float64 {
	place := at/p.width - 0.5
	number := math.Floor(place)
	before, after := p.bin(number).level, p.bin(number+1).level
	if before.weight == 0 || after.weight == 0 {
		return otherwise
	}
	return before.mean + (after.mean-before.mean)*(place-number)
}

// change returns the usual change between two times.
func (p *profile) change(from, to float64) (sum float64) {
	periods := math.Floor((to - from) / p.period())
	if periods > 0 {
		for i := range p.bins {
			sum += periods * p.width * p.bins[i].slope.mean
		}
	}
	p.eachBin(from+periods*p.period(), to, func(b *bin, seconds float64) { sum += b.slope.mean * seconds })
	return sum
}

package statespace

import (
	"math"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
)

// cloud is the bootstrap particle filter of Gordon, Salmond and Smith.
type cloud struct {
	model     *Model
	particles matrix    // a row each
	weights   []float64 // They add up to 1.
	source    *rand.PCG
	random    *rand.Rand
}

func newCloud(m *Model, name string) *cloud {
	n := len(m.States)
	source := rand.NewPCG(xxhash.Sum64String(name), 0)
	return &cloud{
		model: m, particles: matrix{m.Particles, n, make([]float64, m.Particles*n)},
		weights: make([]float64, m.Particles), source: source, random: rand.New(source),
	}
}

func (c *cloud) transfer(codec *binio.Codec) {
	state, _ := c.source.MarshalBinary() // This cannot fail.
	text := string(state)
	codec.String(&text)
	if c.source.UnmarshalBinary([]byte(text)) != nil {
		codec.Short = true
	}
	codec.Floats(c.particles.at)
	codec.Floats(c.weights)
}

func (c *cloud) set(mean []float64, covariance matrix, out *group.Step) {
	start := out.Scratch(len(mean))
	copy(start, mean)
	for i := range c.weights {
		copy(c.particles.row(i), start)
		c.weights[i] = 1 / float64(len(c.weights))
	}
	c.scatter(covariance, out)
}

// scatter adds Gaussian noise to each particle.
func (c *cloud) scatter(covariance matrix, out *group.Step) {
	root, _ := covariance.cholesky(out)
	draws := out.Scratch(root.rows)
	for i := range c.weights {
		particle := c.particles.row(i)
		for j := range particle {
			draws[j] = c.random.NormFloat64()
			particle[j] += dot(draws[:j+1], root.row(j))
		}
	}
}

// moments leaves out the particles with no weight, which need not be finite.
func (c *cloud) moments(out *group.Step) (mean []float64, covariance matrix) {
	n := c.particles.columns
	mean = out.Scratch(n)
	for i, weight := range c.weights {
		if weight != 0 {
			addScaled(mean, c.particles.row(i), weight)
		}
	}
	covariance = scratchMatrix(out, n, n)
	apart := out.Scratch(n)
	for i, weight := range c.weights {
		if weight == 0 {
			continue
		}
		copy(apart, c.particles.row(i))
		addScaled(apart, mean, -1)
		for j, v := range apart {
			addScaled(covariance.row(j), apart, weight*v)
		}
	}
	return mean, covariance
}

func (c *cloud) predict(dt float64, inputs []float64, out *group.Step) {
	// Few particles that count mean a poor estimate, but each resampling adds noise of its own.
	if effective := 1 / dot(c.weights, c.weights); effective < float64(len(c.weights))/2 {
		c.resample(out)
	}
	next := c.model.next.bind(c.particles.columns, inputs, dt, out)
	moved := out.Scratch(c.particles.columns)
	for i := range c.weights {
		next.apply(c.particles.row(i), moved)
		copy(c.particles.row(i), moved)
		if !areFinite(moved) {
			c.weights[i] = 0 // It has left the region in which the model holds.
		}
	}
	c.normalise()
	c.scatter(c.model.q.at(dt, out), out)
}

// normalise makes the weights NaN if none is left, which the filter then finds in the estimate.
func (c *cloud) normalise() {
	var sum float64
	for _, weight := range c.weights {
		sum += weight
	}
	for i := range c.weights {
		c.weights[i] /= sum
	}
}

// resample draws the particles again by their weights, at even steps from one random start.
func (c *cloud) resample(out *group.Step) {
	old := scratchMatrix(out, c.particles.rows, c.particles.columns)
	copy(old.at, c.particles.at)
	share := 1 / float64(old.rows)
	start := c.random.Float64()
	from, reached := 0, c.weights[0]
	for i := range old.rows {
		for reached <= (start+float64(i))*share && from+1 < old.rows {
			from++
			reached += c.weights[from]
		}
		copy(c.particles.row(i), old.row(from))
	}
	for i := range c.weights {
		c.weights[i] = share
	}
}

// update takes the distance of the particle that explains the readings best.
func (c *cloud) update(z seen, limit float64, out *group.Step) (distance float64) {
	root, isPositive := z.noise.cholesky(out)
	if !isPositive {
		return math.NaN()
	}
	distances := out.Scratch(len(c.weights))
	surprise := out.Scratch(len(z.values))
	distance = math.Inf(1)
	for i, weight := range c.weights {
		z.expected(c.particles.row(i), surprise)
		z.subtract(surprise, z.values, surprise)
		root.whiten(surprise)
		distances[i] = dot(surprise, surprise)
		if weight == 0 || math.IsNaN(distances[i]) {
			distances[i] = math.Inf(1)
		}
		distance = min(distance, distances[i])
	}
	if distance > limit {
		return distance
	}
	for i := range c.weights {
		c.weights[i] *= math.Exp((distance - distances[i]) / 2)
	}
	c.normalise()
	return distance
}

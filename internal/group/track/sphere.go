package track

import (
	"math"

	"fleetfilter/internal/binio"
)

// Places are points on a sphere, and motion is on the plane that touches it at the last fix.
// So neither the date line nor a pole is special.

const (
	earthRadius = 6_371_008.8 // metres
	radians     = math.Pi / 180
	// metresPerDegree holds for latitude, and for longitude at the equator.
	metresPerDegree = earthRadius * radians
)

type vector [3]float64

func (a vector) dot(b vector) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }

func (a vector) cross(b vector) vector {
	return vector{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

// plus returns a + factor·b.
func (a vector) plus(b vector, factor float64) vector {
	return vector{a[0] + factor*b[0], a[1] + factor*b[1], a[2] + factor*b[2]}
}

func (a vector) length() float64 { return math.Sqrt(a.dot(a)) }

func (a vector) unit() vector { return vector{}.plus(a, 1/a.length()) }

func (a *vector) transfer(c *binio.Codec) { c.Floats(a[:]) }

func placeAt(lat, lon float64) vector {
	sinLat, cosLat := math.Sincos(lat * radians)
	sinLon, cosLon := math.Sincos(lon * radians)
	return vector{cosLat * cosLon, cosLat * sinLon, sinLat}
}

func (a vector) degrees() (lat, lon float64) {
	return math.Atan2(a[2], math.Sqrt(a[0]*a[0]+a[1]*a[1])) / radians, math.Atan2(a[1], a[0]) / radians
}

// metresTo returns the distance along the surface.
func (a vector) metresTo(b vector) float64 {
	const near = 1e-4 // Over 600 m, the chord and the arc differ by less than a micrometre.
	chord := a.plus(b, -1).length()
	if chord < near {
		return earthRadius * chord
	}
	return earthRadius * 2 * math.Asin(min(chord/2, 1))
}

// east returns the direction of rising longitude. At a pole, any direction will do.
func (a vector) east() vector {
	if a[0] == 0 && a[1] == 0 {
		return vector{0, 1, 0}
	}
	return vector{-a[1], a[0], 0}.unit()
}

// heading returns the degrees from north of a velocity at a place, clockwise.
func (a vector) heading(velocity vector) float64 {
	east := a.east()
	heading := math.Atan2(velocity.dot(east), velocity.dot(a.cross(east))) / radians
	return math.Mod(heading+360, 360)
}

// point is a place or a velocity on a plane, in metres.
type point struct{ x, y float64 }

func (a point) plus(b point, factor float64) point { return point{a.x + factor*b.x, a.y + factor*b.y} }

func (a point) square() float64 { return a.x*a.x + a.y*a.y }

func (a point) length() float64 { return math.Sqrt(a.square()) }

// plane touches the sphere at its origin. Its axes go along with the track, and do not turn to stay north.
type plane struct{ origin, xAxis vector }

func planeAt(origin vector) plane { return plane{origin, origin.east()} }

func (p *plane) direction(v point) vector {
	return vector{}.plus(p.xAxis, v.x).plus(p.origin.cross(p.xAxis), v.y)
}

// pointOf keeps a place's distance and direction from the origin.
func (p *plane) pointOf(place vector) point {
	away := place.plus(p.origin, -1)
	along := point{away.dot(p.xAxis), away.dot(p.origin.cross(p.xAxis))}
	metres := p.origin.metresTo(place)
	if along.length() == 0 {
		return point{x: metres}
	}
	return point{}.plus(along, metres/along.length())
}

// placeOf is the inverse of pointOf.
func (p *plane) placeOf(at point) vector {
	metres := at.length()
	if metres == 0 {
		return p.origin
	}
	sine, cosine := math.Sincos(metres / earthRadius)
	return vector{}.plus(p.origin, cosine).plus(p.direction(at), sine/metres)
}

// moveTo moves the origin, and turns the axes as little as it can.
func (p *plane) moveTo(origin vector) {
	const leastLeft = 1e-3 // A move of a quarter of the way round the globe may leave nothing of the axis.
	axis := p.xAxis.plus(origin, -p.xAxis.dot(origin))
	if axis.length() < leastLeft {
		*p = planeAt(origin)
	} else {
		*p = plane{origin, axis.unit()}
	}
}

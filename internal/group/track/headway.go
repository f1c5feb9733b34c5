package track

import "fleetfilter/internal/binio"

// headway tells slow travel from the wander of a parked receiver. Both may have the same speed, but only travel keeps
// its direction. The way is cut into strides by their length, so that the pace of the fixes does not matter.
type headway struct {
	mark     vector  // where the last stride ended; zero before the first fix
	age      float64 // seconds since then
	speed    float64 // of that stride
	course   vector  // a fading mean of the strides' directions, which is 1 long if they are all the same
	isSteady bool
}

func (h *headway) transfer(c *binio.Codec) {
	h.mark.transfer(c)
	h.course.transfer(c)
	c.Float64(&h.age, &h.speed)
	c.Bool(&h.isSteady)
}

// follow takes an estimate that came dt after the last.
func (h *headway) follow(s *sighting, dt, hold float64) {
	const (
		// A stride is so many standard deviations of the place long, but between a third of the hold and all of it.
		strideSigma = 6
		courseKept  = 0.75 // at each stride
		// Five strides in line make a course steady, and it then stays so through bends.
		steadyCourse, lostCourse = 0.72, 0.45
		// A vehicle that is so many times slower than in its last stride has stopped.
		mostSlowing = 4
	)
	place := s.place
	if h.mark == (vector{}) {
		h.mark = place
		return
	}
	h.age += dt
	metres := h.mark.metresTo(place)
	if h.speed*h.age > mostSlowing*max(metres, hold) {
		h.course = vector{}
		h.isSteady = false
	}
	stride := max(hold/3, min(strideSigma*s.placeError, hold))
	if metres <= stride || h.age == 0 {
		return
	}
	direction := place.plus(h.mark, -1).unit()
	h.course = vector{}.plus(h.course, courseKept).plus(direction, 1-courseKept)
	h.isSteady = h.course.length() > steadyCourse || h.isSteady && h.course.length() > lostCourse
	h.speed = metres / h.age
	h.mark = place
	h.age = 0
}

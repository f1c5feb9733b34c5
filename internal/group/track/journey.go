package track

import "fleetfilter/internal/binio"

// journey turns estimates into what is shown: a place that holds still when parked, and the distance travelled.
type journey struct {
	shown    vector
	isParked bool
	slowFor  float64 // seconds for which the speed has been too low to tell from noise
	headway  headway

	// Noise adds length to every small step, so the distance is counted in legs of several metres.
	legStart vector
	legs     float64 // metres before that
	distance float64
}

func (j *journey) transfer(c *binio.Codec) {
	j.shown.transfer(c)
	j.legStart.transfer(c)
	c.Bool(&j.isParked)
	c.Float64(&j.slowFor, &j.legs, &j.distance)
	j.headway.transfer(c.Since(3))
}

// startAt goes to a place with no travel. Until it is seen to move, the vehicle counts as parked.
func (j *journey) startAt(place vector, hold float64) {
	*j = journey{shown: place, isParked: hold > 0, legStart: place, legs: j.distance, distance: j.distance}
}

// sighting is an estimate, with the standard deviations of its place and of its speed.
type sighting struct {
	place                  vector
	speed                  float64
	placeError, speedError float64
}

const (
	// A vehicle is parked once its speed has been within its own error of this, in m/s, for so many seconds.
	parkingSpeed = 0.3
	parkingTime  = 3
	// It leaves when its speed is beyond this, which a walker reaches, by so many standard deviations.
	leavingSpeed = 0.6
	leavingSigma = 3
	// A leg is so many metres long, and so many standard deviations of the place more.
	shortestLeg = 5
	legSigma    = 4
	// The fixes of a parked receiver stray by up to so many times the hold.
	widestWander = 5
)

func (j *journey) follow(s *sighting, dt, hold float64) {
	if hold > 0 {
		j.headway.follow(s, dt, hold)
	}
	leg := j.legStart.metresTo(s.place)
	isUnderWay := j.headway.isSteady && (!j.isParked || leg > hold) || leg > widestWander*hold+legSigma*s.placeError
	if j.isParked {
		isFast := s.speed > leavingSpeed+leavingSigma*s.speedError
		if !isFast && !isUnderWay {
			// The leg stays open, so that no distance is lost if this turns out to be a slow start.
			if j.shown.metresTo(s.place) > hold {
				j.shown = s.place
			}
			return
		}
		j.isParked = false
		j.slowFor = 0
	}
	j.slowFor += dt
	if isUnderWay || s.speed > parkingSpeed+s.speedError {
		j.slowFor = 0
	}
	j.isParked = hold > 0 && j.slowFor >= parkingTime
	j.shown = s.place

	j.distance = max(j.distance, j.legs+leg)
	if leg > shortestLeg+legSigma*s.placeError {
		j.legs += leg
		j.legStart = s.place
	}
}

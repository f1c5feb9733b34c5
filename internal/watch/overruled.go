package watch

import "fleetfilter/internal/record"

var overruled = &kind{
	name:    "overruled",
	isNew:   true,
	gravity: 90,
	holds:   func(s *Series, _ bool) bool { return s.setAside >= overruledRun },
	describe: func(*Series) string {
		return "its readings are being set aside, so the estimate no longer follows the sensor"
	},
	resolved: "a reading was applied",
}

const overruledRun = 5

// noteSetAside counts the readings in a row that had a value, and were not applied.
func (v *vitals) noteSetAside(status record.Status) {
	if status == record.Outlier {
		v.setAside = min(v.setAside+1, overruledRun)
	} else {
		v.setAside = 0
	}
}

package watch

import (
	"fmt"

	"fleetfilter/internal/record"
)

var outliers = &kind{
	name:    "outliers",
	gravity: 60,
	holds:   hasOutliers,
	describe: func(s *Series) string {
		return fmt.Sprintf("%.0f%% of the recent readings are outliers", 100*s.outlierShare)
	},
	resolved: "outliers are rare again",
}

// hasOutliers has two thresholds, so that a share near one of them makes no chatter.
func hasOutliers(s *Series, isFiring bool) bool {
	const fireAbove, resolveBelow = 0.05, 0.005
	return s.outlierShare > fireAbove || isFiring && s.outlierShare > resolveBelow
}

func (v *vitals) noteOutlierShare(status record.Status) {
	const (
		memory       = 128
		jumpOutliers = 2 // The outliers just before a reset were the jump itself.
	)
	v.outlierShare -= v.outlierShare / memory
	switch status {
	case record.Outlier:
		v.outlierShare += 1.0 / memory
	case record.Reset:
		v.outlierShare -= float32(jumpOutliers) / memory
	}
	v.outlierShare = withoutDust(v.outlierShare)
}

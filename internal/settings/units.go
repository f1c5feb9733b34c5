package settings

import (
	"math"
	"time"

	"github.com/dustin/go-humanize"

	"fleetfilter/internal/rules"
)

// Duration also takes days, as in 90d.
type Duration time.Duration

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	v, err := rules.ParseDuration(string(text))
	*d = Duration(v)
	return err
}

func (d Duration) zeroOrAtLeast(least time.Duration) bool { return d == 0 || d >= Duration(least) }

// ByteSize also takes units, as in 20GB.
type ByteSize int64

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *ByteSize) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	*b = ByteSize(min(n, math.MaxInt64))
	return err
}

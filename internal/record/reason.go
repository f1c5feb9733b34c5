package record

// Reason says why something is rejected. The zero value is no reason.
type Reason struct {
	// Code names the kind of reason. There are few, so it can label a metric. Users rely on it, so it never changes.
	Code string
	// Text is what a rejection says.
	Text string
}

// NewReason returns a reason that says just its code.
func NewReason(code string) Reason { return Reason{Code: code, Text: code} }

// With returns a reason of the same kind that also gives a detail.
func (r Reason) With(detail string) Reason { return Reason{Code: r.Code, Text: r.Code + ": " + detail} }

// IsSet reports whether this is a reason at all.
func (r Reason) IsSet() bool { return r.Code != "" }

package decode

import "fleetfilter/internal/decode/lex"

// OpenTelemetry's JSON keeps names and attributes in lists, far from their values. Read as any other JSON, it would
// give series that are named by places which change from one message to the next, and series of nanoseconds.

var (
	// otlpListKeys hold the points, records and spans of OTLP.
	otlpListKeys = lex.WordSet("datapoints logrecords spans")
	otlpTimeKeys = lex.WordSet("timeunixnano starttimeunixnano observedtimeunixnano")
)

// isOTLP reports whether a value holds records of OTLP, and the rule does not pick what to read of them.
func (d *Decoder) isOTLP(top int) bool {
	if len(d.input.Root) > 0 || len(d.input.Only) > 0 {
		return false
	}
	listEnd := 0
	for i := top; i < int(d.json.nodes[top].end); i++ {
		n := &d.json.nodes[i]
		if n.isOTLPList && n.kind == arrayNode {
			listEnd = max(listEnd, int(n.end))
		}
		if n.isOTLPTime && i < listEnd {
			return true
		}
	}
	return false
}

package record

import "encoding/json"

// Labels is the names and values that an alert passes on with its events, as a JSON object in the order of the names.
// It is empty if there are none. As a string, it can be compared and shared.
type Labels string

// BuiltInLabels is the names that every alert has in Alertmanager.
var BuiltInLabels = []string{"alertname", "pipeline", "series", "sensor", "field"}

// NewLabels returns the labels that a map holds.
func NewLabels(byName map[string]string) Labels {
	if len(byName) == 0 {
		return ""
	}
	text, _ := json.Marshal(byName) // A map of strings always encodes.
	return Labels(text)
}

// Map returns the labels by name. It is never nil.
func (l Labels) Map() map[string]string {
	byName := map[string]string{}
	_ = json.Unmarshal([]byte(l), &byName) // Only the empty text is no JSON.
	return byName
}

// MarshalJSON implements json.Marshaler.
func (l Labels) MarshalJSON() ([]byte, error) { return json.Marshal(l.Map()) }

// UnmarshalJSON implements json.Unmarshaler.
func (l *Labels) UnmarshalJSON(text []byte) error {
	var byName map[string]string
	err := json.Unmarshal(text, &byName)
	*l = NewLabels(byName)
	return err
}

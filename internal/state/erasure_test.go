package state

import (
	"reflect"
	"testing"
)

func TestStoredErasuresOpen(t *testing.T) {
	for name, want := range map[string]any{
		"erasures": &Erasures{{
			ID: 1780315200000000001, Pattern: "a.>", Until: 1780315200000000002, IsDone: true,
			Outputs: map[string]Stretch{"SENSORS_OUT": {Stream: 17, From: 3, To: 9}},
		}},
		"forgets-erasing": &[]Forget{{ID: 1780315200000000001, Pattern: "a.>", IsErasing: true}},
	} {
		today, _ := seal(want)
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface()
		if err := open(golden(t, "v3/"+name+".json", today), got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

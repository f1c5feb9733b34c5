package datafile

import (
	"fmt"
	"testing"
	"time"
)

func TestOfTwoClocksTheWholeOneCounts(t *testing.T) {
	const t2 = "2024-06-19T12:00:00"
	const three = "f $0 1|f $1 2|f " + t2 + " 3"
	examples := []example{
		{
			name: "gaps in a Unix time", notice: `"ts" has gaps`, want: three,
			text: "ts,logged,value\n,$0,1\n1718797801,$1,2\n1718798401," + t2 + ",3\n",
		},
		{
			name: "zeros in a Unix time", want: three,
			text: "gps_time,logger_time,value\n0,1718797200,1\n1718797801,1718797800,2\n1718798401,1718798400,3\n",
		},
		{
			name: "one date and two times of day", want: three,
			text: "Datum;GPS Zeit;Zeit;value\n19.06.2024;;11:40;1\n19.06.2024;11:51;11:50;2\n19.06.2024;12:01;12:00;3\n",
		},
		{
			name: "two dates and two times of day", want: three,
			text: "GPS Date,GPS Time,Date,Time,value\n,,2024-06-19,11:40,1\n" +
				"2024-06-19,11:51,2024-06-19,11:50,2\n2024-06-19,12:01,2024-06-19,12:00,3\n",
		},
		{
			name: "the whole one never moves", want: "f $1 2|f " + t2 + " 3", bad: []string{"2: the row has no time"},
			text: "ts,start time,value\n,$0,1\n$1,$0,2\n" + t2 + ",$0,3\n",
		},
		{
			name: "the whole one has only the day",
			want: "f $1 2|f " + t2 + " 3", bad: []string{"2: the row has no time"},
			text: "ts,billed,value\n,2024-06-20,1\n$1,2024-06-21,2\n" + t2 + ",2024-06-22,3\n",
		},
		{
			name: "as told", flags: "--time-column ts", want: "f $1 2", bad: []string{"2: the row has no time"},
			text: "ts,logged,value\n,$0,1\n$1,$0,2\n",
		},
	}
	for _, gap := range []string{"", "-", "no fix", "1970-01-01 00:00:00", "0000-00-00 00:00:00", "1980-01-06 00:00:12"} {
		examples = append(examples, example{
			name: "gaps written as " + gap, want: three,
			text: "Time,Uhr,value\n" + gap + ",$0,1\n2024-06-19 11:50:01,$1,2\n2024-06-19 12:00:01," + t2 + ",3\n",
		})
	}
	checkFilled(t, examples)
}

func TestAGapLateInALongFileCountsToo(t *testing.T) {
	const rows = 3000
	out := readText("time,logged,value\n"+repeat(rows, func(i int) string {
		at := time.Unix(int64(1718797200+i), 0).UTC().Format(time.RFC3339)
		if i == rows-5 {
			return fmt.Sprintf(",%s,1", at)
		}
		return fmt.Sprintf("%s,%s,1", at, at)
	}), Options{})
	if out.err != nil || len(out.bad) > 0 || len(out.readings) != rows {
		t.Errorf("got %v, %q and %d readings", out.err, out.bad, len(out.readings))
	}
}

func TestSamplesUnderTheKeyDate(t *testing.T) {
	checkFilled(t, []example{
		{name: "a list", text: `{"e":[{"date":"_0","w":1},{"date":"_1","w":2}]}`, want: "f.e.w $0 1|f.e.w $1 2"},
		{name: "a date of no clear order", text: `{"date":"06/07/2024 11:40","value":1}`, err: "the time cannot be read"},
		{
			name: "the date of something else", want: "f.t $0 1|f.fw.build $0 7",
			text: `{"ts":"$0","t":1,"fw":{"date":"2021-03-04 10:00","build":7}}`,
		},
	})
}

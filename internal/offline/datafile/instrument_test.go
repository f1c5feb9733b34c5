package datafile

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"fleetfilter/internal/rules"
)

// sentences adds the start and the checksum to each line.
func sentences(bodies ...string) (text string) {
	for _, body := range bodies {
		var sum byte
		for _, c := range []byte(body) {
			sum ^= c
		}
		text += fmt.Sprintf("$%s*%02X\r\n", body, sum)
	}
	return text
}

const (
	gpxTop = `<?xml version="1.0" encoding="ISO-8859-1"?>` +
		"\n<gpx xmlns:x='urn:x'><wpt lat='1' lon='1'/><trk><name>K\xf6ln</name><trkseg>\n"
	gpxEnd = "</trkseg></trk></gpx>"
	lvmTop = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
)

var instrumentExamples = []example{
	{
		name: "NMEA south and west, past midnight", text: sentences(
			"GNGGA,235959.00,3330.000,S,07015.000,W,1,08,0.9,545.4,M,46.9,M,,", "GPGSV,1,1,00",
			"GNRMC,000000.50,A,3330.000,S,07015.000,W,4.6,,010124,,,A"),
		want: "f.altitude 2023-12-31T23:59:59 545.4|f.latitude 2024-01-01T00:00:00.5 -33.5|" +
			"f.longitude 2024-01-01T00:00:00.5 -70.25|f.speed 2024-01-01T00:00:00.5 4.6|f.course " +
			"2024-01-01T00:00:00.5 NaN",
	},
	{
		name: "NMEA with no fix, and a damaged line", flags: "--column latitude",
		text: sentences("GPRMC,,V,,,,,,,,,,N", "GPRMC,114000,V,5212.0,N,00430.0,E,0,0,190624,,,N") +
			"$GPRMC,114001,A,5212.0,N,00430.0,E,0,0,190624,,,A*00\n",
		want: "f.latitude $0 NaN", bad: []string{"3: the sentence does not match its checksum"},
	},
	{
		name: "NMEA among more of the maker's own sentences", flags: "--column speed",
		text: sentences("PQTMVER,1,MODULE,LC29H,2023/05/26", "PQTMVERNO", "PQTMCFGMSGRATE,OK", "PMTK001,314,3",
			"PSTMSETPAR1201,1", "PAIR062", "PUBX,00,114000", "PGRMC,A,,100", "PSRF_EE,1", "U1XDR,C,19.5,C,T",
			"GPRMC,114000,A,5212.0,N,00430.0,E,4,0,190624,,,A") + "$PQTMSAVEPAR\n$PQTMVER,1*00\n$Pardon,1\n",
		want: "f.speed $0 4",
		bad:  []string{"13: the sentence does not match its checksum", "14: the line is no sentence"},
	},
	{
		name: "NMEA with GGA alone", text: sentences("GPGGA,010203,5212.0,N,00430.0,E,1,08,0.9,3,M,46.9,M,,"),
		want: "f.latitude 1970-01-01T01:02:03 52.2|f.longitude 1970-01-01T01:02:03 4.5|f.altitude " +
			"1970-01-01T01:02:03 3",
	},
	{
		name: "GPX with an extension",
		text: gpxTop + `<trkpt lat="50.1" lon="-8.2"><time>2024-06-19T13:40:00+02:00</time><name>7</name>` +
			"<extensions><x:e><x:hr>120</x:hr></x:e></extensions></trkpt>\n" +
			"<trkpt lat='1' lon='2'><time>soon</time></trkpt>" + gpxEnd,
		want: "f.lat $0 50.1|f.lon $0 -8.2|f.hr $0 120", bad: []string{`4: the time "soon"`},
	},
	{name: "GPX with no track", text: gpxTop + gpxEnd, err: "it has no track"},
	{name: "GPX cut short", text: gpxTop + `<trkpt lat="1" lon="2"/><trk`, err: "cut short"},
	{
		name: "LVM with a step for each channel, and two segments",
		text: lvmTop + "Channels\t2\nX0\t0\t1\nDelta_X\t0,5\t2\nX_Value\ta\tb\tComment\n\t1,5\t2\tnote\n\t3\n\n" +
			"Channels\t1\nX0\t5\nDelta_X\t1\nX_Value\ta\n\t4\n",
		want: "f.a 1970-01-01T00:00:00 1.5|f.a 1970-01-01T00:00:00.5 3|f.b 1970-01-01T00:00:01 2|f.a " +
			"1970-01-01T00:00:05 4",
	},
	{
		name: "LVM with commas and absolute times",
		text: "LabVIEW Measurement,\nSeparator,Comma\nX_Value,a,X_Value,b\n3801642000,1,3801642600,2\n",
		want: "f.a $0 1|f.b $1 2",
	},
	{
		name: "LVM whose segments each start at 0",
		text: lvmTop + "Channels\t1\nDate\t2024/06/19\nTime\t11:40:00,5\nX_Value\ta\n0\t1\n\n" +
			"Channels\t1\nDate\t2024/06/19\nTime\t11:41:00,5\nX_Value\ta\n0\t2\n",
		want: "f.a 1970-01-01T00:00:00 1|f.a 1970-01-01T00:01:00 2",
	},
	{
		name: "LVM whose segments overlap", err: "times start again",
		text: lvmTop + "X_Value\ta\n0\t1\n\nChannels\t1\nX_Value\ta\n0\t2\n",
	},
	{
		name: "labels of several words", text: "Sensor 1: 21.5 *C\nSensor 2: 40 *C\n",
		want: "f.Sensor 1 1970-01-01T00:00:00 21.5|f.Sensor 2 1970-01-01T00:00:00 40",
	},
	{
		name: "one label keeps the name that a table gives", text: "Distance: 21 cm\nDistance: 22 cm\n",
		want: "f 1970-01-01T00:00:00 21|f 1970-01-01T00:00:01 22",
	},
	{
		name: "a name and a value on each line", notice: "several devices",
		text: `{"variable":"temp","ts":1718797200,"value":1}` + "\n" + `{"variable":"hum","ts":1718797800,"value":9}`,
		want: "f $0 1|f.hum $1 9",
	},
	{name: "LVM of a spectrum", text: lvmTop + "X_Dimension\tFrequency\nX_Value\ta\n1\t2\n", err: "not along time"},
	{
		name: "labelled values", text: "booting\nT=21.5 H=48\nT=22 H=49\n", bad: []string{"1: "},
		want: "f.T 1970-01-01T00:00:00 21.5|f.H 1970-01-01T00:00:00 48|f.T 1970-01-01T00:00:01 22|f.H " +
			"1970-01-01T00:00:01 49",
	},
	{
		name: "line protocol with a line break in a string",
		text: "log msg=\"a \nboiler temp=99\n\nend\",n=1 1718797200\nlog msg=\"open 1718797230\nlog n=2 1718797800\n",
		want: "f.log.n $0 1|f.log.n $1 2", bad: []string{"5: "},
	},
	{
		name: "devices that share a name", notice: "several devices",
		text: `{"id":"a","ts":1718797200,"v":1}` + "\n" + `{"id":"b","ts":1718797200,"v":9}` + "\n" +
			`{"id":"a","ts":1718797800,"v":2}`,
		want: "f.v $0 1|f.b.v $0 9|f.v $1 2",
	},
}

var oddTableExamples = []example{
	{
		name: "an id of any likely name",
		text: "TagName,ts,value\na,$0,1\nb,$1,9\na,2024-06-19T12:00:00,2\nb,2024-06-19T12:10:00,8\n",
		want: "a $0 1|b $1 9|a 2024-06-19T12:00:00 2|b 2024-06-19T12:10:00 8",
	},
	{
		name: "a column that names variables",
		text: "VarName,ts,value\na,$0,1\nb,$1,9\na,2024-06-19T12:00:00,2\nb,2024-06-19T12:10:00,8\n",
		want: "a $0 1|b $1 9|a 2024-06-19T12:00:00 2|b 2024-06-19T12:10:00 8",
	},
	{name: "one serial number is a detail", text: "Serial_No,ts,value\nx,$0,1\nx,$1,2\n", want: "f $0 1|f $1 2"},
	{name: "a numbered id", text: "Probe No,ts,t\n7,$0,1.5\n7,$1,2.5\n", want: "7.t $0 1.5|7.t $1 2.5"},
	{
		name: "a meter is no id", text: "ts,meter,t\n$0,7,1\n$1,7,2\n",
		want: "f.meter $0 7|f.t $0 1|f.meter $1 7|f.t $1 2",
	},
	{
		name: "InfluxDB's tables with nothing else to tell them apart",
		text: ",result,table,_time,_value\n,,0,$0,1\n,,0,$1,2\n,,1,$0,8\n,,1,$1,9\n",
		want: "0 $0 1|1 $0 8|0 $1 2|1 $1 9",
	},
	{name: "a short header", text: "time;a\n$0;1;2,5\n", want: "f.a $0 1|f.column3 $0 2.5"},
	{name: "a header with no name for the time", text: "a;b\n$0;1;2\n", want: "f.a $0 1|f.b $0 2"},
	{
		name: "merged names above", text: ",Pump 1,,Pump 2,\ntime,flow,head,flow,head\n$0,1,2,3,4\n",
		want: "f.Pump 1 flow $0 1|f.Pump 1 head $0 2|f.Pump 2 flow $0 3|f.Pump 2 head $0 4",
	},
	{name: "names below", text: "time,Temp,Temp\n,Out,In\n$0,1,2\n", want: "f.Temp Out $0 1|f.Temp In $0 2"},
	{name: "units below", text: "time,Temp,Temp\n,°C,°F\n$0,1,2\n", want: "f.Temp $0 1|f.Temp_2 $0 2"},
	{name: "a time before its date", text: "11:40:00,2024-06-19,1\n", want: "f $0 1"},
	{
		name: "digits of a date in any column", text: "rain,when\n0.5,20240619\n1.5,20240620\n",
		want: "f.rain 2024-06-19T00:00:00 0.5|f.rain 2024-06-20T00:00:00 1.5",
	},
	{
		name: "only the year first keeps the sequence", text: "ts,value\n19/05/30,1\n19/05/31,2\n19/06/01,3\n",
		want: "f 2019-05-30T00:00:00 1|f 2019-05-31T00:00:00 2|f 2019-06-01T00:00:00 3",
	},
	{name: "a date that cannot be read", text: "week,value\n2024-W25-3,1\n", err: "looks like a date"},
	{name: "a padded name", text: "ts,sensor,\u00a0t \n$0,\u00a0a ,1\n$1,a,2\n", want: "a.t $0 1|a.t $1 2"},
}

func TestInstrumentsAndOddTables(t *testing.T) {
	checkFilled(t, slices.Concat(instrumentExamples, oddTableExamples))
}

func TestLimitsNameTheirCause(t *testing.T) {
	table := "ts,a,b\n" + strings.Repeat("$0,1,2\n", 30)
	checkFilled(t, []example{
		{name: "prose above", text: strings.Repeat("a remark\n", 2100) + table, err: "first 2000 lines"},
		{name: "details above", text: strings.Repeat("gain,12\n", 2100) + table, err: "first 2000 lines"},
		{
			name: "a long cell",
			text: "ts,value,note\n$0,1,\"" + strings.Repeat("$1,99,x\n", 9000) + "\"\n2024-06-19T12:00:00,2,x\n",
			err:  "line 2: a quoted cell spans lines for more than 64 KiB",
		},
	})
	out := readText(fill("ts,value,note\n$0,1,\"x\n"+strings.Repeat("$1,2,x\n", 30_000)), Options{})
	if out.err != nil || len(out.bad) != 1 || len(out.readings) != 30_000 {
		t.Errorf("a stray quote gave %v, %q and %d readings", out.err, out.bad, len(out.readings))
	}
}

func TestARulesZoneAppliesToATable(t *testing.T) {
	set, err := rules.Parse("inputs: [{match: f, timezone: Europe/Berlin}, {match: ny, timezone: America/New_York}]")
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"ts,value\n2024-06-19 13:40,1\n":                                      "f $0 1",
		"ts (UTC),value\n2024-06-19 11:40,1\n":                                "f $0 1",
		"sensor,ts,value\nny,2024-06-19 07:40,1\nberlin,2024-06-19 13:50,2\n": "ny $0 1|berlin $1 2",
	} {
		example{want: fill(want)}.check(t, readText(text, Options{Rules: set}))
	}
}

func parquetFile(t testing.TB) string {
	type row struct {
		Sensor string   `parquet:"sensor,dict"`
		At     int64    `parquet:"at,timestamp(microsecond)"`
		Temp   *float32 `parquet:"temp,optional"`
		Price  int64    `parquet:"price,decimal(2:12)"`
		Count  uint32   `parquet:"count"`
		Wave   []int32  `parquet:"wave,list"`
	}
	at := time.Date(2024, 6, 19, 11, 40, 0, 0, time.UTC)
	var file bytes.Buffer
	err := parquet.Write(&file, []row{
		{"a, \"b\"", at.UnixMicro(), new(float32(21.1)), -1234, 4e9, []int32{1, 2}},
		{"c", at.Add(10 * time.Minute).UnixMicro(), nil, 5, 7, nil},
	}, parquet.Compression(&parquet.Snappy))
	if err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestParquet(t *testing.T) {
	file := parquetFile(t)
	e := example{
		want: `a, "b".temp $0 21.1|a, "b".price $0 -12.34|a, "b".count $0 4000000000|` +
			`c.temp $1 NaN|c.price $1 0.05|c.count $1 7`,
		notice: "hold lists",
	}
	e.want = fill(e.want)
	e.check(t, readText(file, Options{}))
	e.check(t, readText(gzipped(file), Options{}))
	for length := len("PAR1\x15"); length < len(file); length++ {
		example{err: "Parquet"}.check(t, readText(file[:length], Options{}))
	}
}

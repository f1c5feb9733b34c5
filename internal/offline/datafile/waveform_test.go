package datafile

import "testing"

func TestWaveformsAreRefusedByTheirCause(t *testing.T) {
	const (
		one   = "0.251234\n0.502345\n0.753456\n0.504567\n0.255678\n0.006789\n"
		two   = "0.25,1.5,\n0.5,1.5,\n0.75,1.5,\n0.5,1.5,\n"
		step  = "sample interval or rate"
		start = "holds a start time"
		side  = "settings beside the samples"
	)
	const beside = "Points,5,,0.000,1.5\nStep,0.001,,0.001,2.5\n,,,0.002,3.5\n,,,0.003,4.5\n,,,0.004,5.5\n"
	checkExamples(t, []example{
		{name: "a step in the units", text: "A,B,Beginn,Schritt\nV,V,0,1e-3\n" + two, err: side},
		{name: "a step in the first row", text: "A,B,Step\n0.1,1.5,1e-3\n" + two, err: side},
		{name: "a step in the header", text: "CH1V,t0 =-5.0e-03,tInc = 1.0e-06\n" + two, err: step},
		{name: "a step above", text: "Source,CH2\nSampling Period,4.0e-06\n\nA,B\n" + two, err: "line 2 gives the time"},
		{name: "a step in a comment", text: "#timebase=200000(ns)\n#size=4\n" + one, err: step},
		{name: "in words", text: "Start: 2024-06-19 11:40\nSample rate (Hz): 64\nBVP\n" + one, err: step},
		{name: "a step among semicolons", text: "CH1;Start;Increment\nVolt;0;0,001\n0,5\n0,75\n", err: step},
		{name: "settings at the left", text: beside, err: side},
		{
			name: "settings at the right", err: side,
			text: "0;1,5;Länge;5\n0,1;2,5;Abstand;0,1\n0,2;1,5;;\n0,3;1,5;;\n0,4;1,5;;\n",
		},
		{name: "labels after them", text: "0,1.5,5,Points\n0.1,2.5,0.1,Step\n0.2,1,,\n0.3,1,,\n0.4,1,,\n", err: side},
		{name: "an axis", text: "x-axis,1\nsecond,Volt\n-1E-03,1.5\n0,2.5\n1E-03,3.5\n", err: "--time-column 1"},
		{name: "a start and a rate", text: "1718797200.000000\n4.000000\n" + one, err: "line 1 " + start},
		{name: "in milliseconds, under a name", text: "EDA\n1718797200000\n4\n" + one, err: "line 2 " + start},
		{name: "for each column", text: "1718797200, 1718797200\n32, 32\n1,2\n3,4\n5,6\n", err: start},
		{name: "as a date", text: "2024-06-19 11:40:00\n4.0\n" + one, err: start},
		{name: "with a damaged line", text: "1718797200\n4\n\"0.5\n" + one, err: start},
		{name: "with offsets", text: "1718797200.0, IBI\n3.1,0.8\n3.9,0.8\n4.8,0.9\n", err: start},
		{
			name: "settings, and the columns given", text: beside, flags: "--time-column 4 --column 5",
			want: "f.column5 1970-01-01T00:00:00 1.5|f.column5 1970-01-01T00:00:00.001 2.5|" +
				"f.column5 1970-01-01T00:00:00.002 3.5|f.column5 1970-01-01T00:00:00.003 4.5|" +
				"f.column5 1970-01-01T00:00:00.004 5.5",
		},
	})
}

func TestWhatOnlyResemblesAWaveformIsRead(t *testing.T) {
	const apart = "f 1970-01-01T00:00:00 1.5|f 1970-01-01T00:00:01 2.5"
	const quick = "f.Volt 1970-01-01T00:00:00 1.5|f.Volt 1970-01-01T00:00:00.001 2.5"
	checkExamples(t, []example{
		{name: "a step of a second", text: "# Start: 11:40\n# Sample rate: 1 Hz\nvalue\n1.5\n2.5\n", want: apart},
		{name: "a logger's rate", text: "# Sample rate: 10 Hz\nvalue\n1.5\n2.5\n", want: apart, notice: "one second"},
		{name: "as told", text: "# timebase=20\nvalue\n1.5\n2.5\n", flags: "--time-column none", want: apart},
		{name: "with a time", text: "Source,CH1\nSample Interval,1e-3\nTIME,Volt\n0,1.5\n1e-3,2.5\n", want: quick},
		{name: "an axis named Second", text: "Source,CH1\nSecond,Volt\n0,1.5\n1E-03,2.5\n", want: quick},
		{name: "an axis named by its unit", text: "in s,Volt\n0,1.5\n1E-03,2.5\n", want: quick},
		{
			name: "a large total", text: "1718797200\n1718797205\n1718797207\n1718797209\n",
			want: "f 1970-01-01T00:00:00 1718797200|f 1970-01-01T00:00:01 1718797205|" +
				"f 1970-01-01T00:00:02 1718797207|f 1970-01-01T00:00:03 1718797209",
		},
	})
}

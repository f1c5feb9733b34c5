package datafile

import (
	"fmt"
	"testing"
)

func TestAShortHeaderOverATimeInSeveralColumns(t *testing.T) {
	const named, unnamed = "f.a $0 1.5|f.b $0 2", "f.a $0 1.5|f.column%d $0 2"
	extra := func(column int) string { return fmt.Sprintf(unnamed, column) }
	checkFilled(t, []example{
		{name: "one name for two", text: "time;a;b\n2024-06-19;11:40;1,5;2\n", want: named, notice: "fewer names"},
		{name: "the time of day first", text: "Datum\ta\tb\n11:40:00\t19.06.2024\t1.5\t2\n", want: named},
		{name: "one name for three", text: "Date/Time,a,b\n6/19/2024,11:40,AM,1.5,2\n", want: named},
		{name: "whole numbers", text: "timestamp,a\n2024-06-19,11:40,7\n", want: "f.a $0 7"},
		{name: "in the middle", text: "a,logged time,b\n1.5,2024-06-19,11:40,2\n", want: named},
		{name: "no name for two", text: "a;b\n2024-06-19;11:40;1,5;2\n", want: named},
		{name: "one name for five", text: "time,a,b\n2024,6,19,11,40,1.5,2\n", want: named},
		{name: "one name for five, aligned", text: "time a b\n2024 06 19 11 40 1.5 2\n", want: named},
		{name: "stray delimiters", text: "Datum;a;b;\n19.06.2024;11:40;1,5;2;\n", want: named},
		{name: "a padded header", text: "time,a,b,\n2024-06-19,11:40,1.5,2\n", want: named},
		{
			name: "a padded header with a name for each", text: "Date,Uur,a,\n2024-06-19,11:40,1.5,2.5\n",
			want: "f.a $0 1.5|f.column4 $0 2.5",
		},
		{name: "an empty last column", text: "time,a,b\n2024-06-19,11:40,1.5,\n", want: "f.a $0 1.5"},
		{name: "a padded title", text: "Boiler log,,,\ntime,a,b\n2024-06-19,11:40,1.5,2\n", want: named},
		{name: "a name for each", text: "Date;Time;a\n2024-06-19;11:40;1,5;2\n", want: extra(4)},
		{name: "a name for each, in Finnish", text: "Pvm;Klo;a\n19.6.2024;11:40;1,5;2\n", want: extra(4)},
		{name: "a date and an hour", text: "Date;Hour;a\n2024-06-19;11:40;1,5;2\n", want: extra(4)},
		{name: "a name for each, with spaces", text: "Date Time a\n2024-06-19 11:40:00 1.5 2\n", want: extra(4)},
		{name: "named parts, with spaces", text: "YY MM DD hh mm a\n2024 06 19 11 40 1.5 2\n", want: extra(7)},
		{name: "aligned", text: "Date       Time  a\n2024-06-19 11:40 1.5 2\n", want: extra(4)},
		{name: "aligned over a later column", text: "Date       Time      a\n2024-06-19 11:40 1.5 2\n", err: "header's"},
		{name: "no name for AM", text: "Date,Time,a,b\n6/19/2024,11:40,AM,1.5,2\n", want: named},
		{name: "in digits", text: "date,time,a\n20240619,1140,1.5,2\n", want: extra(4)},
		{name: "a time of day in digits", text: "date,time,a\n2024-06-19,1140,1.5,2\n", want: extra(4)},
		{name: "named parts", text: "Jahr;Monat;Tag;Stunde;Minute;a\n2024;6;19;11;40;1,5;2\n", want: extra(7)},
		{name: "the day of the year", text: "year,doy,hhmm,a\n2024,171,1140,1.5,2\n", want: extra(5)},
		{name: "parts, and decimals cut off", text: "year,month,day,a\n2024,6,19,21,5\n", err: "decimal commas need"},
		{name: "parts that are shifted", text: "year;month;day;a\n7;2024;6;19;1,5\n", err: "do not have the header's"},
		{name: "a time with no place", text: "a;time\n2024-06-19;11:40;1\n", err: "do not have the header's"},
		{name: "too few names even so", text: "time;a\n2024-06-19;11:40;1,5;2\n", want: extra(4)},
	})
}

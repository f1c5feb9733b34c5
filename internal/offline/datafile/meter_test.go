package datafile

import (
	"strings"
	"testing"
)

// meterRows is two rows of one meter under the given name.
func meterRows(name, number string) string {
	return strings.NewReplacer("NAME", name, "NUMBER", number).Replace("ts;NAME;kWh\n$0;NUMBER;1,5\n$1;NUMBER;2\n")
}

func TestAMetersNumberIsNoReading(t *testing.T) {
	var examples []example
	for _, c := range [][2]string{
		{"EAN", `="871690000000054321"`}, {"EAN-code", "8,7169E+17"}, {"Zählernummer", "4711"}, {"MPAN", "1200023305967"},
		{"N° de compteur", "'00123456"}, {"Account Number", "55012"}, {"PRM", "14500000000321"}, {"Zähler", "60412345"},
		{"Käyttöpaikka", "643007572000012345"}, {"Odběrné místo", "3100054321"}, {"Anlage", `="0054321"`},
	} {
		examples = append(examples, example{
			name: c[0], text: meterRows(c[0], c[1]), want: "f.kWh $0 1.5|f.kWh $1 2",
			notice: `ids or other times: "` + c[0],
		})
	}
	checkFilled(t, examples)
}

func TestALongReadingThatStandsStillStaysOne(t *testing.T) {
	var examples []example
	for _, c := range [][2]string{
		{"Export Wh", "12345678901"}, {"Zählerstand", "60412345"}, {"T2", "12345678"}, {"NMI", "12"}, {"NO", "40"},
		{"adc", "4294967295"},
	} {
		want := "f.NAME $0 NUMBER|f.kWh $0 1.5|f.NAME $1 NUMBER|f.kWh $1 2"
		want = strings.NewReplacer("NAME", c[0], "NUMBER", c[1]).Replace(want)
		examples = append(examples, example{name: c[0], text: meterRows(c[0], c[1]), want: want})
	}
	checkFilled(t, examples)
}

func TestSeveralMetersInOneFile(t *testing.T) {
	checkFilled(t, []example{
		{
			name: "in turns", text: "ts,EAN,value\n$0,=\"871\",1\n$0,=\"872\",9\n$1,=\"871\",2\n$1,=\"872\",8\n",
			want: "871 $0 1|872 $0 9|871 $1 2|872 $1 8",
		},
		{
			name: "one row each", text: "ts,Zählernummer,value\n$0,71,1\n$1,72,9\n", want: "71 $0 1|72 $1 9",
		},
		{
			name: "in blocks, under any name",
			text: "ts,kohde,value\n$0,6430075720001,1\n$1,6430075720001,2\n$0,6430075720002,9\n$1,6430075720002,8\n",
			want: "6430075720001 $0 1|6430075720002 $0 9|6430075720001 $1 2|6430075720002 $1 8",
		},
		{
			name: "short numbers that explain the times",
			text: "ts,Zähler,value\n$0,60412345,1\n$0,60498765,9\n$1,60412345,2\n$1,60498765,8\n",
			want: "60412345 $0 1|60498765 $0 9|60412345 $1 2|60498765 $1 8",
		},
		{
			name: "numbers of the size of a Unix time",
			text: "MPAN,day,value\n1200023305967,2024-06-19,1\n1200023305968,2024-06-20,9\n",
			want: "1200023305967 2024-06-19T00:00:00 1|1200023305968 2024-06-20T00:00:00 9",
		},
		{
			name: "at one site", text: "ts,station,MPAN,value\n$0,a,71,1\n$0,a,72,9\n$1,a,71,2\n$1,a,72,8\n",
			want: "a.71 $0 1|a.72 $0 9|a.71 $1 2|a.72 $1 8",
		},
		{
			name: "one at each site", text: "ts,station,MPAN,value\n$0,a,71,1\n$0,b,72,9\n$1,a,71,2\n$1,b,72,8\n",
			want: "a $0 1|b $0 9|a $1 2|b $1 8",
		},
		{
			name: "with no header", text: "$0,643007572000012345,1\n$1,643007572000012345,2\n",
			want: "f.column3 $0 1|f.column3 $1 2",
		},
		{
			name: "a large total that seldom moves", flags: "--column value",
			want: "f $0 1|f $1 2|f 2024-06-19T12:00:00 3|f 2024-06-19T12:10:00 4",
			text: "ts,rx,value\n$0,5234567890123,1\n$1,5234567890123,2\n" +
				"2024-06-19T12:00:00,5234567890200,3\n2024-06-19T12:10:00,5234567890200,4\n",
		},
		{name: "with no readings", text: "ts,EAN,kWh\n$0,71,\n$1,71,\n", err: "no readings"},
		{
			name: "picked", flags: "--column EAN", text: "ts,EAN,value\n$0,71,1\n$1,72,9\n",
			want: "f.EAN $0 71|f.EAN $1 72",
		},
		{
			name: "in JSON", notice: "several devices",
			text: `{"ean":"71","ts":"$0","v":1}` + "\n" + `{"ean":"72","ts":"$0","v":9}` + "\n" +
				`{"ean":"71","ts":"$1","v":2}`,
			want: "f.v $0 1|f.72.v $0 9|f.v $1 2",
		},
	})
}

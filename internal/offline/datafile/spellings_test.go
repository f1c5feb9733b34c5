package datafile

import (
	"strings"
	"testing"
)

func TestOneNameInTwoUnicodeForms(t *testing.T) {
	forms := strings.NewReplacer("ONE", "Caf\u00e9", "TWO", "Cafe\u0301", "ESCAPED", `Cafe\u0301`).Replace
	examples := []example{
		{
			name: "a sensor", want: "ONE $0 1|ONE $1 2",
			text: `{"ts":"$0","device":"ONE","value":1}` + "\n" + `{"ts":"$1","device":"TWO","value":2}`,
		},
		{
			name: "a key, escaped", want: "f.ONE.t $0 1|f.ONE.h $1 2",
			text: `[{"ts":"$0","ESCAPED":{"t":1}},{"ts":"$1","ONE":{"h":2}}]`,
		},
		{
			name: "a device that is in no name", want: "f.t $0 1|f.t $1 2",
			text: `{"ts":"$0","deviceId":"TWO","t":1}` + "\n" + `{"ts":"$1","deviceId":"ONE","t":2}`,
		},
		{
			name: "the place of samples", want: "f.s.t $0 1|f.s.t $1 2",
			text: `{"s":[{"ts":"$0","room":"ONE","t":1},{"ts":"$1","room":"TWO","t":2}]}`,
		},
		{
			name: "Korean", want: "f.\ubc29 $0 1|f.\ubc29 $1 2",
			text: "{\"ts\":\"$0\",\"\u1107\u1161\u11bc\":1}\n{\"ts\":\"$1\",\"\ubc29\":2}",
		},
		{
			name: "line protocol", want: "f.ONE.ONE=ONE.ONE $0 1|f.ONE.ONE=ONE.ONE $1 2",
			text: "TWO,TWO=TWO TWO=1 1718797200\nONE,ONE=ONE ONE=2 1718797800\n",
		},
		{name: "labelled values", want: "f.ONE $0 1|f.ONE $1 2", text: "ts=$0 TWO=1\nts=$1 ONE=2\n"},
		{name: "forms", want: "f.ONE $0 1|f.ONE $1 2", text: "ts=$0&Cafe%CC%81=1\nts=$1&Caf%C3%A9=2\n"},
		{name: "a repeated header", want: "f.ONE $0 1|f.ONE $1 2", text: "ts,ONE\n$0,1\nts,TWO\n$1,2\n"},
		{
			name: "channels of LabVIEW", want: "f.ONE 1970-01-01T00:00:00 1|f.ONE 1970-01-01T00:00:01 2",
			text: lvmTop + "X_Value\tTWO\n0\t1\n\nChannels\t1\nX_Value\tONE\n1\t2\n",
		},
		{
			name: "one form stays as it is live, and either picks it", flags: forms("--column ONE"),
			want: "f.TWO $0 1", text: `{"ts":"$0","TWO":1,"b":2}`,
		},
	}
	for i := range examples {
		examples[i].text = forms(examples[i].text)
		examples[i].want = forms(examples[i].want)
	}
	checkFilled(t, examples)
}

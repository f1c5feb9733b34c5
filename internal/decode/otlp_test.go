package decode

import (
	"strings"
	"testing"
)

func TestOTLPIsRefusedByName(t *testing.T) {
	const gauge = `{"dataPoints":[{"timeUnixNano":"1780315140000000000","asDouble":2}]}`
	const points = `[{"metrics":[{"name":"t","gauge":` + gauge + `}]}]`
	const export = `{"resourceMetrics":[{"scopeMetrics":` + points + `}]}`
	for _, payload := range []string{
		export, "[" + export + "]", `{"body":` + export + "}", `{"scope_metrics":` + points + "}", points,
		`{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"observedTimeUnixNano":"1780315140000000000","flags":1}]}]}]}`,
		`{"resourceSpans":[{"scopeSpans":[{"spans":[{"start_time_unix_nano":1780315140000000000,"kind":2}]}]}]}`,
	} {
		if items := decode(payload, ""); len(items) != 1 || !strings.Contains(items[0].Reason.Text, "OTLP") {
			t.Errorf("%s gives %s", payload, brief(items))
		}
	}
	checkPayloads(t, []payloadExample{
		{gauge, "root: dataPoints, time_field: timeUnixNano", "asDouble=2@-60"},
		{`{"resourceMetrics":[{"cpu":3}],"dataPoints":[{"v":1}]}`, "", "resourceMetrics.0.cpu=3 dataPoints.0.v=1"},
	})
}

package decode

import "testing"

var formExamples = []payloadExample{
	{"model=WS1&dateutc=2026-06-01+11:59:00&tempf=61.3&hum=72", "timezone: Asia/Tokyo", "tempf=61.3@-60 hum=72@-60"},
	{"dateutc=2026-6-1%2011%3A59%3A00&t=1", "", "t=1@-60"},
	{"dateutc=2026-06-01 11:59:00&model=Weather logger&t=1", "", "t=1@-60"},
	{"dateutc=now&t=1", "", "t=1"},
	{"ts=2026-06-01T13:59:00+02:00&a=1e+3&b=%2B2&c=21.5+%C2%B0C", "", "a=1000@-60 b=2@-60 c=21.5@-60"},
	{"?K%C3%BCche+oben=21%2C5&K%FChler=3&", "", "Küche oben=21.5 Kühler=3"},
	{"t=21%2C5", "", "t=21.5"},
	{"hum=48%&flag&note=a%26b%3D9&data=AQ==&t=NaN&u=", "", "hum=48 t=NaN"},
	{"air[temp]=1&pos=48.1,11.5", "", "air[temp]=1 pos.0=48.1 pos.1=11.5"},
	{"device=pump7&value=3&ts=1780315140", "", "pump7=3@-60"},
	{"k=pump7&a=1&b=2", "id_field: k, only: [a]", "pump7.a=1"},
	{"a=1&b=2\na=3&b=4", "", "a=1 b=2 a=3 b=4"},
	{"ID=7&PASSWORD=123456&PASSKEY=99&api_key=12&siteAuthenticationKey=654321&t=1", "", "t=1"},
	{"a=on&b=off", "", "!a=on&b=off"},
	{"ts=soon&t=1", "", "!ts=soon&t=1"},
	// An ampersand alone makes no form.
	{"dept=R&D t=1", "", "t=1"},
	{"t=1,link=a&b=2", "", "t=1"},
	{"m,dept=R&D t=1", "", "m.dept=R&D.t=1"},
	{"R&D t=1", "", "R&D.t=1"},
	{`m note="a&b=2",t=1`, "", "m.t=1"},
}

func TestFormBodies(t *testing.T) { checkPayloads(t, formExamples) }

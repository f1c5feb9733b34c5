package mqtt

import (
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

func TestAURLGivesItsLoginAndMayThenBeShown(t *testing.T) {
	b, err := ParseURL("wss://me:p%40ss%2F@broker.invalid/mqtt?v=1")
	Must(t, err)
	Equal(t, "the parts", []string{b.User, b.Password, b.URL.String()},
		[]string{"me", "p@ss/", "wss://broker.invalid/mqtt?v=1"})
	Equal(t, "encrypted", b.IsEncrypted(), true)
}

func TestABadURLIsNotQuoted(t *testing.T) {
	for _, text := range []string{
		"hush:1883", "tcp://me:hush@host", "mqtt://", "mqtt://me:1/hush@host", "mqtt://me:1?hush@host",
		"ws://me:1#hush@host", "mqtt://me:hush%zz@host",
	} {
		_, err := ParseURL(text)
		MustFail(t, err, "it must be like")
		Equal(t, "whether the error has the password of "+text, strings.Contains(err.Error(), "hush"), false)
	}
}

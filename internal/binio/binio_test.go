package binio

import (
	"bytes"
	"testing"
)

func TestFloat32FieldsAreLittleEndianBits(t *testing.T) {
	stored := []byte{0, 0, 0x80, 0x3f, 0, 0, 0x20, 0xc0}
	first, second := float32(1), float32(-2.5)
	var writer Codec
	writer.Float32(&first, &second)
	if !bytes.Equal(writer.Buf, stored) {
		t.Fatalf("wrote % x, want % x", writer.Buf, stored)
	}

	reader := Codec{Buf: stored, Reading: true}
	reader.Float32(&second, &first)
	if second != 1 || first != -2.5 || reader.Short || len(reader.Buf) > 0 {
		t.Errorf("read %v and %v, and the codec is left as %+v", second, first, reader)
	}

	reader = Codec{Buf: stored[:7], Reading: true}
	reader.Float32(&first, &second)
	if first != 0 || second != 0 || !reader.Short {
		t.Errorf("a read past the end gave %v and %v, and Short is %v", first, second, reader.Short)
	}
}

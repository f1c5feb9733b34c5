package testbed

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"testing"
)

// The types of MQTT packet that tests tamper with.
const (
	MQTTConnect = 1
	MQTTConnack = 2
	MQTTPublish = 3
	MQTTPuback  = 4
	MQTTSuback  = 9
)

// MQTTPacket is one packet on its way through a proxy.
type MQTTPacket struct {
	Type, Flags  byte
	Body         []byte
	IsFromBroker bool
	client       net.Conn
}

func (p MQTTPacket) encode() []byte {
	return append(binary.AppendUvarint([]byte{p.Type<<4 | p.Flags}, uint64(len(p.Body))), p.Body...)
}

// Answer sends a packet to the client, as if from the broker.
func (p *MQTTPacket) Answer(answer MQTTPacket) { _, _ = p.client.Write(answer.encode()) }

// HangUp closes the client's connection.
func (p *MQTTPacket) HangUp() { _ = p.client.Close() }

// Topic returns that of a PUBLISH, and the packet's number if it has one.
func (p *MQTTPacket) Topic() (topic string, number []byte) {
	end := 2 + int(binary.BigEndian.Uint16(p.Body))
	return string(p.Body[2:end]), p.Body[end:min(end+2, len(p.Body))]
}

// StartMQTTProxy puts a proxy before a real broker, to give it the habits of others. Pass may change or delay each
// packet, and says whether it goes on. It is called from several goroutines. The result is the proxy's URL.
func StartMQTTProxy(t testing.TB, broker *Mosquitto, pass func(*MQTTPacket) bool) string {
	t.Helper()
	address := Addr(Port())
	listener, err := net.Listen("tcp", address)
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			server, err := net.Dial("tcp", Addr(broker.Port))
			if err != nil {
				_ = client.Close()
				continue
			}
			go forwardPackets(server, client, MQTTPacket{client: client}, pass)
			go forwardPackets(client, server, MQTTPacket{client: client, IsFromBroker: true}, pass)
		}
	}()
	return "mqtt://" + address
}

func forwardPackets(to, from net.Conn, packet MQTTPacket, pass func(*MQTTPacket) bool) {
	defer to.Close()
	in := bufio.NewReader(from)
	for {
		first, _ := in.ReadByte() // The next read fails too.
		length, err := binary.ReadUvarint(in)
		if err != nil {
			return
		}
		packet.Type = first >> 4
		packet.Flags = first & 15
		packet.Body = make([]byte, length)
		if _, err := io.ReadFull(in, packet.Body); err != nil {
			return
		}
		if !pass(&packet) {
			continue
		}
		if _, err := to.Write(packet.encode()); err != nil {
			return
		}
	}
}

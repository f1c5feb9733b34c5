package testbed

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// The ports lie below the range that the kernel gives to clients, so that none of those takes one.
const (
	firstPort = 10000
	portCount = 20000
)

// ports holds a UDP socket on the number of each TCP port that this process has given out. A port looks free while
// its server is down. Without the socket, a test in another process could start a server of its own there, and the
// workers of this one would reconnect to that.
var ports = struct {
	sync.Mutex
	next     int
	reserved []net.PacketConn
}{next: rand.IntN(portCount)}

// Port returns a free port, which no other test is given until this process ends.
func Port() int {
	ports.Lock()
	defer ports.Unlock()
	for range portCount {
		port := firstPort + ports.next%portCount
		ports.next++
		if hasListener(port) {
			continue
		}
		reservation, err := net.ListenPacket("udp", Addr(port))
		if err == nil {
			ports.reserved = append(ports.reserved, reservation)
			return port
		}
	}
	panic("no port is free")
}

// hasListener dials. Listening would be no good as the probe, since a program that another test is just starting
// would keep the listener open.
func hasListener(port int) bool {
	conn, err := net.Dial("tcp", Addr(port))
	if err != nil {
		return false
	}
	_ = conn.Close()
	return true
}

// Addr returns a port's loopback address.
func Addr(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

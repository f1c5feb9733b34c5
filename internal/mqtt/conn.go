package mqtt

import (
	"bufio"
	"errors"
	"net"
	"sync"
	"time"
)

// bufferedConn saves system calls. Both libraries read a packet's header byte by byte, and write each
// acknowledgement by itself. That of version 5 even writes a packet in several parts.
type bufferedConn struct {
	net.Conn
	in *bufio.Reader

	mu      sync.Mutex
	holders int // Nothing is sent while there are any.
	out     []byte
}

// Read gives an error of its own once the connection is closed. The library of version 3.1.1
// ignores the usual one, and would notice only when its next ping had timed out.
func (c *bufferedConn) Read(into []byte) (int, error) {
	n, err := c.in.Read(into)
	if errors.Is(err, net.ErrClosed) {
		err = errors.New("it is closed")
	}
	return n, err
}

// Write never fails. It closes a connection that does, and the library's reader then reports the loss.
func (c *bufferedConn) Write(part []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out = append(c.out, part...)
	c.sendUnlessHeld()
	return len(part), nil
}

func (c *bufferedConn) sendUnlessHeld() {
	if c.holders > 0 || len(c.out) == 0 {
		return
	}
	_ = c.SetWriteDeadline(time.Now().Add(patience))
	if _, err := c.Conn.Write(c.out); err != nil {
		_ = c.Close()
	}
	c.out = c.out[:0]
}

// hold keeps what is written until release.
func (c *bufferedConn) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holders++
}

func (c *bufferedConn) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holders--
	c.sendUnlessHeld()
}

// packetConn is for the library of version 5, which writes each packet between Lock and Unlock.
type packetConn struct {
	*bufferedConn
	packet sync.Mutex
}

func (c *packetConn) Lock() {
	c.packet.Lock()
	c.hold()
}

func (c *packetConn) Unlock() {
	c.release()
	c.packet.Unlock()
}

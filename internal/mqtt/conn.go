package mqtt

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// bufferedConn saves system calls. Both libraries read a packet's header byte by byte, and write each
// acknowledgement by itself. That of version 5 even writes a packet in several parts.
type bufferedConn struct {
	net.Conn
	in *bufio.Reader

	hasRead bool
	// hasOldAnswer says that the broker has answered the first packet in the form of version 3.1.1.
	hasOldAnswer atomic.Bool

	mu      sync.Mutex
	holders int // Nothing is sent while there are any.
	out     []byte
}

// longestSilence allows for one ping and its answer. Any data is a sign of life, since
// an answer may wait behind all that the broker has queued.
const longestSilence = keepAlive/2 + patience

// Read gives an error of its own once the connection is closed, because the library of version 3.1.1
// ignores the usual one.
func (c *bufferedConn) Read(into []byte) (int, error) {
	if c.in.Buffered() == 0 {
		_ = c.SetReadDeadline(time.Now().Add(longestSilence)) // If this fails, so does the read.
	}
	n, err := c.in.Read(into)
	if !c.hasRead && n > 0 {
		c.hasRead = true
		c.noteAnswer(into[:n])
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		err = fmt.Errorf("nothing has come for %v", longestSilence)
	}
	if errors.Is(err, net.ErrClosed) {
		err = errors.New("it is closed")
	}
	return n, err
}

// noteAnswer takes the first bytes that were read. Only before version 5 has a CONNACK the length 2.
func (c *bufferedConn) noteAnswer(first []byte) {
	const oldConnack = "\x20\x02"
	rest, _ := c.in.Peek(max(len(oldConnack)-len(first), 0)) // An answer that is cut short shows no version.
	c.hasOldAnswer.Store(strings.HasPrefix(string(first)+string(rest), oldConnack))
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

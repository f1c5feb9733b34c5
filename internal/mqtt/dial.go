package mqtt

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"time"

	paho311 "github.com/eclipse/paho.mqtt.golang"
)

// defaultPorts has the schemes that MQTT_URL may have. A WebSocket's port is that of HTTP.
var defaultPorts = map[string]string{"mqtt": "1883", "mqtts": "8883", "ws": "80", "wss": "443"}

// ParseURL reads MQTT_URL. Its error never quotes the text, which may hold a password.
func ParseURL(text string) (*Broker, error) {
	address, err := url.Parse(text)
	if err != nil || !isBrokerURL(address) {
		return nil, errors.New("it must be like mqtt://user:password@host:1883, with special characters " +
			"percent-encoded; the other schemes are mqtts, ws and wss")
	}
	b := &Broker{URL: address, User: address.User.Username()}
	b.Password, _ = address.User.Password()
	address.User = nil
	return b, nil
}

// isBrokerURL also finds a password whose special characters were not encoded, since they start a path or the like.
func isBrokerURL(address *url.URL) bool {
	if defaultPorts[address.Scheme] == "" || address.Hostname() == "" || address.Fragment != "" {
		return false
	}
	hasPathOrQuery := len(address.Path) > len("/") || address.RawQuery != ""
	return !hasPathOrQuery || isWebSocket(address)
}

func isWebSocket(address *url.URL) bool { return address.Scheme == "ws" || address.Scheme == "wss" }

// IsEncrypted reports whether the URL asks for TLS.
func (b *Broker) IsEncrypted() bool { return b.URL.Scheme == "mqtts" || b.URL.Scheme == "wss" }

// LoadTLS reads the files of a private CA and of a client's certificate. Any path may be empty.
func LoadTLS(caFile, certFile, keyFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile != "" {
		text, err := os.ReadFile(caFile)
		if err != nil {
			return nil, fmt.Errorf("MQTT_CA_FILE: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, errors.New("MQTT_CA_FILE holds no certificate in PEM form")
		}
	}
	if certFile != "" {
		certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
		if err != nil {
			return nil, fmt.Errorf("MQTT_CERT_FILE and MQTT_KEY_FILE: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

func (b *Broker) dial(ctx context.Context) (_ *bufferedConn, err error) {
	var conn net.Conn
	const limit = 5 * time.Second
	dialer := &net.Dialer{Timeout: limit}
	address := net.JoinHostPort(b.URL.Hostname(), cmp.Or(b.URL.Port(), defaultPorts[b.URL.Scheme]))
	switch {
	case isWebSocket(b.URL):
		conn, err = paho311.NewWebsocket(b.URL.String(), b.TLS, limit, nil, nil)
	case b.IsEncrypted():
		conn, err = (&tls.Dialer{NetDialer: dialer, Config: b.TLS}).DialContext(ctx, "tcp", address)
	default:
		conn, err = dialer.DialContext(ctx, "tcp", address)
	}
	if err != nil {
		return nil, err
	}
	return &bufferedConn{Conn: conn, in: bufio.NewReaderSize(conn, 64<<10)}, nil
}

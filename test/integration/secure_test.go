package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	. "fleetfilter/test/testbed"
)

// certificate returns the files of a certificate for loopback that is its own CA.
func certificate(t *testing.T) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
		IPAddresses: []net.IP{{127, 0, 0, 1}},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	Must(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	Must(t, err)
	return File(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		File(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
}

// credentials returns a server's configuration for operator mode, and a user's credentials file.
func credentials(t *testing.T) (config, file string) {
	pair := func(create func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
		keys, err := create()
		Must(t, err)
		public, _ := keys.PublicKey()
		return keys, public
	}
	sign := func(claims jwt.Claims, with nkeys.KeyPair) string {
		token, err := claims.Encode(with)
		Must(t, err)
		return token
	}
	operator, operatorID := pair(nkeys.CreateOperator)
	account, accountID := pair(nkeys.CreateAccount)
	_, systemID := pair(nkeys.CreateAccount)
	user, userID := pair(nkeys.CreateUser)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{DiskStorage: -1, MemoryStorage: -1, Streams: -1, Consumer: -1}
	seed, _ := user.Seed()
	text, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	Must(t, err)
	return fmt.Sprintf("operator: %s\nsystem_account: %s\nresolver: MEMORY\nresolver_preload { %s: %s, %s: %s }",
			sign(jwt.NewOperatorClaims(operatorID), operator),
			systemID, accountID, sign(claims, operator), systemID,
			sign(jwt.NewAccountClaims(systemID), operator)), File(t,
			"user.creds", string(text))
}

// withTLS puts TLS in front of a port, since the engine has no listener of its own for it.
func withTLS(t *testing.T, to int, certFile, keyFile string) int {
	cert, err := tls.LoadX509KeyPair(certFile, keyFile)
	Must(t, err)
	port := Port()
	l, err := tls.Listen("tcp", Addr(port), &tls.Config{Certificates: []tls.Certificate{cert}})
	Must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	go func() {
		for client, err := l.Accept(); err == nil; client, err = l.Accept() {
			if server, err := net.Dial("tcp", Addr(to)); err == nil {
				go pipe(server, client)
				go pipe(client, server)
			}
		}
	}()
	return port
}

func TestServersThatAskForCredentials(t *testing.T) {
	t.Parallel()
	cert, key := certificate(t)
	operatorMode, creds := credentials(t)
	database := StartClickHouse(t)
	secure := strings.Replace(database.DSN, Addr(database.Port), Addr(withTLS(t, database.Port, cert, key)), 1) +
		"?secure=true"
	overHTTP := strings.NewReplacer("clickhouse://", "http://", Addr(database.Port),
		Addr(database.HTTPPort)).Replace(database.DSN)
	for i, c := range []struct {
		config   string
		settings []string
	}{
		{`authorization { token: hunter2 }`, []string{"NATS_TOKEN=hunter2", "CLICKHOUSE_DSN=" + overHTTP}},
		{
			`authorization { user: me, password: hunter2 }`, []string{
				"NATS_USER=me", "NATS_PASSWORD=hunter2", "CLICKHOUSE_DSN=" + database.DSN,
			},
		},
		{operatorMode, []string{"NATS_CREDS=" + creds, "CLICKHOUSE_DSN=" + database.DSN}},
		{
			fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true }", cert, key),
			[]string{
				"NATS_CA_FILE=" + cert, "NATS_CERT_FILE=" + cert, "NATS_KEY_FILE=" + key, "CLICKHOUSE_DSN=" + secure,
				"CLICKHOUSE_CA_FILE=" + cert,
			},
		},
	} {
		env := []string{"NATS_URL=" + StartNATS(t, c.config).URL(), fmt.Sprint("PIPELINE=p", i), "LOG_LEVEL=debug"}
		contains(t, Run(t, env, "", "status").Stderr, "cannot reach NATS")
		env = append(env, c.settings...)
		w := StartWorker(t, Processor(t), env).AwaitReady()
		Run(t, env, "", "simulate", "--count=10", "--rate=0").OK(t)
		awaitSQL(t, env, fmt.Sprintf("SELECT count() FROM readings WHERE pipeline = 'p%d'", i), "10\n")
		w.Stop()
		if strings.Contains(w.Log(), "hunter2") {
			t.Error("a secret is in the log")
		}
	}
}

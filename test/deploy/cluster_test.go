//go:build deploy

package deploy

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"

	. "fleetfilter/test/testbed"
)

// cluster is a real API server of Kubernetes. It has no node, so it runs no pod.
type cluster struct {
	t           *testing.T
	url, config string
}

const adminToken = "admin-token"

func startCluster(t *testing.T) *cluster {
	store, peer := "http://"+Addr(Port()), "http://"+Addr(Port())
	Start(t, nil, Installed(t, "etcd"), "--data-dir", t.TempDir(), "--unsafe-no-fsync",
		"--listen-client-urls", store, "--advertise-client-urls", store,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	port, key := Port(), signingKey(t)
	Start(t, nil, Installed(t, "kube-apiserver"), "--etcd-servers", store, "--cert-dir", t.TempDir(),
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", fmt.Sprint("--secure-port=", port),
		"--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24",
		"--token-auth-file", File(t, "tokens.csv", adminToken+",admin,1,system:masters\n"),
		"--service-account-issuer=test", "--service-account-key-file", key, "--service-account-signing-key-file", key)
	c := &cluster{t: t, url: "https://" + Addr(port)}
	c.config = File(t, "kubeconfig", fmt.Sprintf(`{apiVersion: v1, kind: Config, current-context: test,
  clusters: [{name: test, cluster: {server: %q, insecure-skip-tls-verify: true}}],
  users: [{name: test, user: {token: %s}}], contexts: [{name: test, context: {cluster: test, user: test}}]}`,
		c.url, adminToken))
	Eventually(t, 2*Patience, func() error { return c.get("/api/v1/namespaces/default", new(core.Namespace)) })
	return c
}

func signingKey(t *testing.T) (path string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	encoded, err := x509.MarshalECPrivateKey(key)
	Must(t, err)
	return File(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: encoded})))
}

func (c *cluster) get(path string, object any) error {
	request, err := http.NewRequest(http.MethodGet, c.url+path, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+adminToken)
	// The server has made up its own certificate.
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", path, response.Status)
	}
	return json.NewDecoder(response.Body).Decode(object)
}

// liveSecrets returns all that the chart's Secrets hold, and wants the workers to name just those Secrets.
func (c *cluster) liveSecrets() map[string]string {
	var deployment apps.Deployment
	var list core.SecretList
	Must(c.t, c.get("/apis/apps/v1/namespaces/default/deployments/plant-fleetfilter", &deployment))
	Must(c.t, c.get("/api/v1/namespaces/default/secrets?labelSelector=app.kubernetes.io/instance=plant", &list))
	named := deployment.Spec.Template.Spec.Containers[0].EnvFrom[1].SecretRef.Name
	Must(c.t, Unless(len(list.Items) == 1 && list.Items[0].Name == named, "%d Secrets, for %s", len(list.Items), named))
	live := map[string]string{}
	for name, value := range list.Items[0].Data {
		live[name] = string(value)
	}
	return live
}

// releasedChart returns the chart as the last release had it.
func releasedChart(t *testing.T) string {
	folder := t.TempDir()
	archive := filepath.Join(folder, "chart.tar")
	Must(t, exec.Command("git", "-C", Root(), "archive", "-o", archive, SecondRelease, chartFolder).Run())
	Must(t, exec.Command("tar", "-C", folder, "-xf", archive).Run())
	return filepath.Join(folder, chartFolder)
}

func TestTheChartInstallsAndUpgradesOnAnAPIServer(t *testing.T) {
	c := startCluster(t)
	run := func(args ...string) {
		RunProgram(t, Installed(t, "helm"), []string{"KUBECONFIG=" + c.config}, "", args...).OK(t)
	}
	current := filepath.Join(Root(), chartFolder)
	for _, first := range []string{releasedChart(t), current} {
		for _, step := range []struct{ command, chart, secrets, want string }{
			{"install", first, "{A: 1, B: b, HTTP_TOKEN: old}", "map[A:1 B:b HTTP_TOKEN:old]"},
			{"upgrade", current, `{A: 3000000, B: "b: \"c\"\n"}`, "map[A:3000000 B:b: \"c\"\n]"},
			{"upgrade", current, "{B: [b, c]}", "map[B:b,c]"},
			{"upgrade", current, "{}", "map[]"},
		} {
			values := "{image: a, settings: {NATS_URL: nats, CLICKHOUSE_DSN: 'off'}, secrets: " + step.secrets + "}"
			run(step.command, "plant", step.chart, "-f", File(t, "values.yaml", values))
			got := fmt.Sprint(c.liveSecrets())
			Must(t, Unless(got == step.want, "after the %s with %s, the cluster has %s", step.command, step.secrets, got))
		}
		run("uninstall", "plant")
	}
}

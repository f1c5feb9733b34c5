//go:build deploy

// Package deploy tries what the folder deploy holds, as far as that can be done with no node of a cluster and no Grafana.
package deploy

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"

	. "fleetfilter/test/testbed"
)

const chartFolder = "deploy/helm/fleetfilter"

func helm(t *testing.T, values string, command ...string) Output {
	chart := filepath.Join(Root(), chartFolder)
	return RunProgram(t, Installed(t, "helm"), nil, "", append(command, chart, "-f", File(t, "values.yaml", values))...)
}

// release is a rendered chart.
type release struct {
	deployment *apps.Deployment
	service    *core.Service
	budget     *policy.PodDisruptionBudget
	monitor    *monitoring.ServiceMonitor
	configs    map[string]map[string]string
	secrets    map[string]map[string]string
}

// render refuses a field that the types of Kubernetes lack, as a cluster does.
func render(t *testing.T, values string) release {
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(core.AddToScheme, apps.AddToScheme, policy.AddToScheme, monitoring.AddToScheme)
	Must(t, builder.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	r := release{configs: map[string]map[string]string{}, secrets: map[string]map[string]string{}}
	helm(t, values, "lint", "--strict").OK(t)
	rendered := helm(t, values, "template", "plant").OK(t)
	for document := range strings.SplitSeq(strings.TrimPrefix(rendered, "---\n"), "\n---\n") {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		Must(t, err)
		switch o := object.(type) {
		case *apps.Deployment:
			r.deployment = o
		case *core.Service:
			r.service = o
		case *policy.PodDisruptionBudget:
			r.budget = o
		case *monitoring.ServiceMonitor:
			r.monitor = o
		case *core.ConfigMap:
			r.configs[o.Name] = o.Data
		case *core.Secret:
			r.secrets[o.Name] = map[string]string{}
			for name, value := range o.Data {
				r.secrets[o.Name][name] = string(value)
			}
		}
	}
	return r
}

// mount writes the rules into a folder, as the kubelet would.
func (r release) mount(t *testing.T, folder string) {
	for name, text := range r.configs[r.deployment.Spec.Template.Spec.Volumes[0].ConfigMap.Name] {
		Must(t, os.WriteFile(filepath.Join(folder, "next"), []byte(text), 0o600))
		Must(t, os.Rename(filepath.Join(folder, "next"), filepath.Join(folder, name)))
	}
}

// environment is the container's, with a folder in the place of the rules' mount.
func (r release) environment(folder string) (settings []string) {
	container := r.deployment.Spec.Template.Spec.Containers[0]
	all := map[string]string{}
	for _, source := range container.EnvFrom {
		if source.ConfigMapRef != nil {
			maps.Copy(all, r.configs[source.ConfigMapRef.Name])
		} else {
			maps.Copy(all, r.secrets[source.SecretRef.Name])
		}
	}
	for _, setting := range container.Env {
		all[setting.Name] = strings.Replace(setting.Value, container.VolumeMounts[0].MountPath, folder, 1)
	}
	for name, value := range all {
		settings = append(settings, name+"="+value)
	}
	return settings
}

func TestAWorkerRunsWithWhatTheChartRenders(t *testing.T) {
	p := New(t)
	values := func(alpha float64) string {
		return fmt.Sprintf(`
image: fleetfilter:local
settings: {NATS_URL: %q, MAX_SERIES: 3000000, HTTP_PPROF: false, INPUT_SUBJECTS: [a.>, b.>]}
secrets: {CLICKHOUSE_DSN: %q, INGEST_TOKEN: "a: \"b\" $(c)"}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
ruleFiles: {p.proto: "syntax = \"proto3\";\nmessage P { sint32 t = 1; }"}
rules: |
  inputs: [{match: p, schema: p.proto}]
  rules: [{match: ">", model: ema, alpha: %v}]
`, p.Setting("NATS_URL"), p.Setting("CLICKHOUSE_DSN"), alpha)
	}
	r, folder := render(t, values(1)), t.TempDir()
	pod := r.deployment.Spec.Template
	container := pod.Spec.Containers[0]
	for _, selector := range []map[string]string{
		r.deployment.Spec.Selector.MatchLabels, r.service.Spec.Selector, r.budget.Spec.Selector.MatchLabels,
		r.monitor.Spec.Selector.MatchLabels,
	} {
		Must(t, Unless(maps.Equal(selector, pod.Labels), "%v does not select %v", selector, pod.Labels))
	}
	Must(t, Unless(*pod.Spec.SecurityContext.RunAsNonRoot && *container.SecurityContext.ReadOnlyRootFilesystem &&
		!container.Resources.Limits.Memory().IsZero(), "the pod is not confined"))
	Must(t, Unless(!strings.Contains(fmt.Sprint(r.configs, r.deployment), "clickhouse://"), "a secret is in the open"))

	r.mount(t, folder)
	// Only the address differs from a pod's, since a test listens on loopback.
	address := Addr(Port())
	env := append(r.environment(folder), "HTTP_ADDR="+address)
	w := &Worker{Process: Start(t, env, append([]string{Processor(t)}, container.Args...)...), URL: "http://" + address}
	w.AwaitReady()
	for _, path := range []string{
		container.LivenessProbe.HTTPGet.Path, container.ReadinessProbe.HTTPGet.Path, r.monitor.Spec.Endpoints[0].Path,
	} {
		code, body := w.Get(path)
		Must(t, Unless(code == http.StatusOK, "%s: %s", path, body))
	}
	p.Send("p", "\x08\x08")
	p.AwaitRows(1)

	changed := render(t, values(0.5))
	Must(t, Unless(maps.Equal(changed.deployment.Spec.Template.Annotations, pod.Annotations), "new rules restart it"))
	changed.mount(t, folder)
	w.AwaitLog("rules reloaded")
	Eventually(t, Patience, func() error {
		p.Send("p", "\x08\x08")
		gain := p.Run("sql", "SELECT gain FROM latest")
		return Unless(gain == "0.5\n", "the gain is %s", gain)
	})

	probe := func(path string, want int) {
		Eventually(t, Patience, func() error {
			_ = p.Conn.Publish("sensors.raw.p", []byte("\x08\x08")) // It only gives the sink work.
			code, body := w.Get(path)
			return Unless(code == want, "%s answers %d: %s", path, code, body)
		})
	}
	p.ClickHouse.Kill()
	probe("/readyz", http.StatusServiceUnavailable)
	probe(container.ReadinessProbe.HTTPGet.Path, http.StatusOK)
	p.NATS.Kill()
	probe(container.ReadinessProbe.HTTPGet.Path, http.StatusServiceUnavailable)
}

func TestTheChartAsksForWhatItNeeds(t *testing.T) {
	r := render(t, "{image: a, existingSecret: mine, filesSecret: files, podAnnotations: {a: 1}}")
	pod := r.deployment.Spec.Template.Spec
	Must(t, Unless(r.monitor == nil && len(pod.Containers[0].EnvFrom) == 3 && len(pod.Volumes) == 2, "%v", pod))
	for values, want := range map[string]string{
		"{existingSecret: mine}": "set image", "{image: a, settings: {NATS_URL: b}}": "CLICKHOUSE_DSN",
	} {
		refusal := helm(t, values, "template").Stderr
		Must(t, Unless(strings.Contains(refusal, want), "%s gives %q", values, refusal))
	}
}

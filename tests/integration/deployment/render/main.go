// Renders a Helm chart as `helm install` or `helm upgrade` would, with Helm's own library.
//
//	render CHART < REQUEST
//
// It reads a request in JSON and prints the result in JSON. The values are checked against the
// chart's schema, and each object is decoded strictly into Kubernetes' type for it.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"sort"
	"strings"

	"helm.sh/helm/v3/pkg/chart/loader"
	"helm.sh/helm/v3/pkg/chartutil"
	"helm.sh/helm/v3/pkg/engine"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/dynamic"
	strictjson "sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

type request struct {
	Release   string
	Namespace string
	Values    map[string]any
	// What the cluster holds already, for the templates' `lookup`. With any, this is an upgrade.
	Existing []map[string]any
}

type result struct {
	Objects  []json.RawMessage `json:"objects"`
	Manifest string            `json:"manifest"`
	Notes    string            `json:"notes"`
}

// The Prometheus operator's own package would double the time to compile this program. So the
// ServiceMonitor is decoded strictly only down to its spec.
type customResource struct {
	meta.TypeMeta
	Metadata meta.ObjectMeta `json:"metadata"`
	Spec     map[string]any  `json:"spec"`
}

var types = map[string]func() any{
	"v1 ConfigMap":                            func() any { return new(core.ConfigMap) },
	"v1 Secret":                               func() any { return new(core.Secret) },
	"v1 Service":                              func() any { return new(core.Service) },
	"apps/v1 Deployment":                      func() any { return new(apps.Deployment) },
	"apps/v1 StatefulSet":                     func() any { return new(apps.StatefulSet) },
	"batch/v1 CronJob":                        func() any { return new(batch.CronJob) },
	"batch/v1 Job":                            func() any { return new(batch.Job) },
	"networking.k8s.io/v1 NetworkPolicy":      func() any { return new(networking.NetworkPolicy) },
	"policy/v1 PodDisruptionBudget":           func() any { return new(policy.PodDisruptionBudget) },
	"monitoring.coreos.com/v1 ServiceMonitor": func() any { return new(customResource) },
}

// Refuses unknown, repeated and miscased fields, as the API server's strict validation does.
func decode(document string) (json.RawMessage, error) {
	data, err := yaml.YAMLToJSONStrict([]byte(document))
	if err != nil || string(data) == "null" {
		return nil, err
	}
	var kind meta.TypeMeta
	if err := json.Unmarshal(data, &kind); err != nil {
		return nil, err
	}
	newObject, known := types[kind.APIVersion+" "+kind.Kind]
	if !known {
		return nil, fmt.Errorf("no type is known for %s %s", kind.APIVersion, kind.Kind)
	}
	violations, err := strictjson.UnmarshalStrict(data, newObject())
	if len(violations) > 0 {
		return nil, violations[0]
	}
	return data, err
}

// Answers `lookup` for one kind. A template that calls any other method of the interface panics.
type existingObjects struct {
	dynamic.NamespaceableResourceInterface
	objects         []map[string]any
	kind, namespace string
}

func (e existingObjects) GetClientFor(_, kind string) (dynamic.NamespaceableResourceInterface, bool, error) {
	e.kind = kind
	return e, true, nil
}

func (e existingObjects) Namespace(namespace string) dynamic.ResourceInterface {
	e.namespace = namespace
	return e
}

func (e existingObjects) Get(_ context.Context, name string, _ meta.GetOptions, _ ...string) (*unstructured.Unstructured, error) {
	for _, fields := range e.objects {
		object := &unstructured.Unstructured{Object: fields}
		if object.GetKind() == e.kind && object.GetNamespace() == e.namespace && object.GetName() == name {
			return object, nil
		}
	}
	return nil, apierrors.NewNotFound(schema.GroupResource{Resource: e.kind}, name)
}

func render(directory string, asked request) (map[string]string, error) {
	chart, err := loader.Load(directory)
	if err != nil {
		return nil, err
	}
	upgrade := len(asked.Existing) > 0
	release := chartutil.ReleaseOptions{
		Name: asked.Release, Namespace: asked.Namespace, IsInstall: !upgrade, IsUpgrade: upgrade}
	values, err := chartutil.ToRenderValues(chart, asked.Values, release, nil)
	if err != nil {
		return nil, err
	}
	return engine.RenderWithClientProvider(chart, values, existingObjects{objects: asked.Existing})
}

func run(directory string) error {
	var asked request
	if err := json.NewDecoder(os.Stdin).Decode(&asked); err != nil {
		return err
	}
	files, err := render(directory, asked)
	if err != nil {
		return err
	}
	names := make([]string, 0, len(files))
	for name := range files {
		names = append(names, name)
	}
	sort.Strings(names)

	var rendered result
	for _, name := range names {
		if path.Base(name) == "NOTES.txt" {
			rendered.Notes = files[name]
			continue
		}
		for _, document := range strings.Split("\n"+files[name], "\n---") {
			object, err := decode(document)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if object != nil {
				rendered.Objects = append(rendered.Objects, object)
				rendered.Manifest += "---\n" + strings.TrimSpace(document) + "\n"
			}
		}
	}
	return json.NewEncoder(os.Stdout).Encode(rendered)
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: render CHART < REQUEST")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

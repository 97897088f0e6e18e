"""Tests of deploy/ and of `dunlin deploy`. Start them with `run`."""

import os
import re
import subprocess
import unittest
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from containers import Container, Host, make_bridge, wait_for
from kubelet import Kubelet

DUNLIN = os.environ["DUNLIN"]
DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
IS_ISOLATED = "ISOLATED" in os.environ


def setUpModule():
    os.umask(0o022)
    if IS_ISOLATED:
        make_bridge()


def output(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, f"{command}:\n{result.stdout}{result.stderr}"
    return result.stdout.strip()


def build(directory):
    return list(yaml.load_all(output("kubectl", "kustomize", directory), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


class Case(unittest.TestCase):
    def setUp(self):
        scratch = TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.directory = Path(scratch.name)

    def render(self, topology):
        output(DUNLIN, "deploy", "render", topology, "--out", self.directory / "out")
        return self.directory / "out"


class Manifests(Case):
    def test_kubernetes_accepts_every_kind_of_resource(self):
        # Checking a resource takes long, so this takes one of each shape.
        sharded = (DEPLOY / "topologies/sharded.yaml").read_text()
        (self.directory / "own.yaml").write_text(sharded + '        host: "{node}.example.com"\n')
        resources = build(self.render(self.directory / "own.yaml"))
        for example in (DEPLOY / "kubernetes").iterdir():
            resources += build(example)
        self.assertNotIn("Secret", [resource["kind"] for resource in resources])
        shapes = {(resource["kind"], shape(resource)): resource for resource in resources}
        (self.directory / "built.yaml").write_text(yaml.safe_dump_all(shapes.values()))
        report = output("kubernetes-validate", "--strict", self.directory / "built.yaml")
        self.assertEqual(report.count("INFO"), len(shapes), report)

    def test_a_stack_builds_alone(self):
        stack = build(DEPLOY / "kubernetes/two-groups/replica/prod.eu.cluster-1.replica-2")
        self.assertEqual([resource["kind"] for resource in stack], ["ConfigMap", "StatefulSet"])

    def test_rendering_again_removes_only_its_own_files(self):
        out = self.render(DEPLOY / "topologies/two-groups.yaml")
        (out / "proxy/prod.eu/notes.txt").write_text("mine")
        self.render(DEPLOY / "topologies/one-node.yaml")
        self.assertEqual(os.listdir(out / "replica"), ["prod.us.cluster-1.replica-1"])
        self.assertEqual(os.listdir(out / "proxy/prod.eu"), ["notes.txt"])

        (out / "topology.yaml").write_text("mine")
        with self.assertRaisesRegex(AssertionError, "topology.yaml was not written by this command"):
            self.render(DEPLOY / "topologies/two-groups.yaml")
        self.assertEqual((out / "topology.yaml").read_text(), "mine")
        self.assertEqual(len(os.listdir(out / "replica")), 1)


def shape(value):
    if isinstance(value, dict):
        return frozenset((key, shape(field)) for key, field in value.items())
    return frozenset(map(shape, value)) if isinstance(value, list) else type(value)


@unittest.skipUnless(IS_ISOLATED, "needs a private network")
class Running(Case):
    def apply(self, directory):
        kubelet = Kubelet(build(directory), DUNLIN, self.directory)
        self.addCleanup(kubelet.stop)
        self.run_job(kubelet)
        return kubelet

    def run_job(self, kubelet, status=0):
        [job] = kubelet.of_kind("Job")
        container = kubelet.run_job(job)
        self.assertEqual(container.process.returncode, status, container.log())
        return container.log()

    def client(self, kubelet, service):
        """Runs a client command in a pod of its own, which trusts the fleet's authority and names the service."""
        namespace = service["metadata"]["namespace"]
        environment = {
            "FAUNA_ENDPOINT": f"https://{service['metadata']['name']}.{namespace}.svc.cluster.local:8443",
            "FAUNA_SECRET": kubelet.secret(namespace, "dunlin")["root-secret"],
            "FAUNA_CA": "/trust/ca.crt",
        }
        trust = kubelet.make_directory({"ca.crt": kubelet.secret(namespace, "replica-1-tls")["ca.crt"]})
        mounts = {"/trust": (trust, False), "/topologies": (DEPLOY / "topologies", False)}
        host = Host()
        self.addCleanup(host.remove)

        def run(*arguments):
            root, command = kubelet.make_directory({}), ["dunlin", *arguments]
            container = Container(host, root, command, environment, 1000, mounts)
            container.start(kubelet.names)
            container.process.wait()
            return container.log().strip()

        return run

    def test_one_apply_brings_up_a_fleet(self):
        topology = os.environ["TOPOLOGY"]
        kubelet = self.apply(self.render(topology) if topology else DEPLOY / "kubernetes/three-replicas")
        kubelet.start_stateful_sets()
        clients = {}
        for service in kubelet.of_kind("Service"):
            if service["metadata"]["name"] == "dunlin":
                group = service["metadata"]["namespace"].split("-")[2]
                dunlin = clients[group] = self.client(kubelet, service)
                status = ["topology", "status", "--group", group]
                wait_for("the coordinators", lambda: "revision 1 is complete" in dunlin(*status))  # noqa: B023
                self.assertEqual(dunlin("query", "Collection.create({ name: 'Bird' }).name"), '"Bird"')
                self.assertEqual(dunlin("query", "Bird.create({ id: '1', grams: 48 }).grams"), "48")

        if "us" in clients:
            unrendered = ["topology", "apply", "/topologies/three-replicas.yaml", "--group", "us"]
            self.assertIn("has no `host`", clients["us"](*unrendered))

        # Every pod comes back from its volumes alone.
        for pod in kubelet.pods:
            for container in pod.containers:
                container.kill()
        for pod in kubelet.pods:
            kubelet.start(pod)
        for pod in kubelet.pods:
            wait_for("a restarted pod", pod.passes_probes)
        for dunlin in clients.values():
            self.assertEqual(dunlin("query", "Bird.byId('1')!.grams"), "48")

    def test_the_job_shares_secrets_and_changes_only_certificates(self):
        kubelet = self.apply(DEPLOY / "kubernetes/two-groups")
        us, eu = "dunlin-prod-us-cluster-1", "dunlin-prod-eu-cluster-1"
        shared, certificate = kubelet.secret(us, "dunlin"), kubelet.secret(eu, "replica-3-tls")
        del kubelet.api.secrets[us, "dunlin"]
        self.run_job(kubelet)
        self.assertEqual([kubelet.secret(namespace, "dunlin") for namespace in (us, eu)], [shared, shared])
        renewed = kubelet.secret(eu, "replica-3-tls")
        self.assertEqual([key for key in renewed if renewed[key] == certificate[key]], ["ca.crt"])

        del kubelet.api.secrets["dunlin-prod", "dunlin-authority"]
        self.assertIn("dunlin-authority is gone", self.run_job(kubelet, status=1))
        kubelet.api.secrets[us, "replica-2-tls"]["metadata"]["labels"] = {}
        self.assertIn("--external-secrets", self.run_job(kubelet, status=1))
        self.assertEqual(kubelet.secret(eu, "replica-3-tls"), renewed)

    def test_the_compose_file_brings_up_a_cluster(self):
        text = re.sub(r"\$\{(\w+):\?.*\}", r"any-\1", (DEPLOY / "compose/compose.yaml").read_text())
        compose, image = yaml.safe_load(text), (DEPLOY / "Dockerfile").read_text()
        defaults, user = dict(re.findall(r"^ENV (\w+)=(.*)", image, re.M)), int(re.search(r"\nUSER (\d+)", image)[1])
        hosts = {name: Host() for name, service in compose["services"].items() if "network_mode" not in service}
        for host in hosts.values():
            self.addCleanup(host.remove)

        checks = []
        for name, service in compose["services"].items():
            self.assertEqual(service["image"], output(DUNLIN, "--version").replace(" ", ":"))
            mounts = {}
            for config in service["configs"]:
                mounts[config["target"]] = (DEPLOY / "compose" / compose["configs"][config["source"]]["file"], False)
            for volume, path in (each.split(":") for each in service["volumes"]):
                (self.directory / volume).mkdir()
                mounts[path] = (self.directory / volume, True)
            host = hosts[service.get("network_mode", name).removeprefix("service:")]
            command, environment = ["dunlin", *service["command"]], defaults | service["environment"]
            container = Container(host, self.directory / f"root-{name}", command, environment, user, mounts)
            container.start({name: host.address for name, host in hosts.items()})
            self.addCleanup(container.kill)
            checks.append((container, service.get("healthcheck", {}).get("test", [])[1:]))

        def is_healthy():
            for container, _ in checks:
                container.check_running()
            return all(container.spawn(command).wait() == 0 for container, command in checks if command)

        wait_for("the health checks", is_healthy)
        first = checks[0][0]
        wait_for("the coordinators", lambda: first.spawn(["dunlin", "database", "create", "shop"]).wait() == 0)

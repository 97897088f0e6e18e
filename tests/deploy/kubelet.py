"""Runs the pods of built manifests: their commands, variables, volumes, DNS names and probes."""

import base64
import http.client
import subprocess
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

from containers import GATEWAY, Container, Host, wait_for
from secrets_api import Resource, SecretsApi

ACCOUNT_DIRECTORY = "/var/run/secrets/kubernetes.io/serviceaccount"


@dataclass
class Pod:
    owner: Resource
    host: Host
    containers: list[Container]

    def is_selected_by(self, service: Resource) -> bool:
        labels = self.owner["spec"]["template"]["metadata"]["labels"]
        is_near = service["metadata"]["namespace"] == self.owner["metadata"]["namespace"]
        return is_near and service["spec"]["selector"].items() <= labels.items()

    def passes_probes(self) -> bool:
        for container in self.containers:
            container.check_running()
        containers = self.owner["spec"]["template"]["spec"]["containers"]
        probes = [each[kind] for each in containers for kind in ["livenessProbe", "readinessProbe"] if kind in each]
        return all(self.passes(probe["httpGet"]) for probe in probes)

    def passes(self, request: Resource) -> bool:
        connection = http.client.HTTPConnection(self.host.address, request["port"], timeout=10)
        try:
            connection.request("GET", request["path"])
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()


class Kubelet:
    def __init__(self, resources: list[Resource], dunlin: str, directory: Path) -> None:
        self.resources, self.directory = resources, directory
        self.pods: list[Pod] = []
        self.names = {"kubernetes.default.svc": GATEWAY}
        issue = [dunlin, "certificates", directory / "api", "--host", "kubernetes.default.svc"]
        subprocess.run(issue, check=True, capture_output=True)
        self.api = SecretsApi(resources, directory / "api/local")

    def of_kind(self, kind: str) -> list[Resource]:
        return [resource for resource in self.resources if resource["kind"] == kind]

    def run_job(self, job: Resource) -> Container:
        """Returns its container, which has ended."""
        [container] = self.make_pod(job).containers
        container.start(self.names)
        container.process.wait()
        container.host.remove()
        return container

    def start_stateful_sets(self) -> None:
        self.pods = [self.make_pod(owner) for owner in self.of_kind("StatefulSet")]
        for service in self.of_kind("Service"):
            for pod in self.pods:
                self.names |= dict.fromkeys(names_of(pod, service), pod.host.address)
        for pod in self.pods:
            self.start(pod)
        for pod in self.pods:
            wait_for(f"the probes of {pod.owner['metadata']['name']}", pod.passes_probes)

    def start(self, pod: Pod) -> None:
        for container in pod.containers:
            container.start(self.names)

    def stop(self) -> None:
        for pod in self.pods:
            for container in pod.containers:
                container.kill()
            pod.host.remove()
        self.api.shutdown()
        self.api.server_close()

    def secret(self, namespace: str, name: str) -> dict[str, str]:
        data = self.api.secrets[namespace, name]["data"]
        return {key: base64.b64decode(text).decode() for key, text in data.items()}

    def config_map(self, namespace: str, name: str, optional: bool = False) -> dict[str, str]:
        for each in self.of_kind("ConfigMap"):
            if (each["metadata"]["namespace"], each["metadata"]["name"]) == (namespace, name):
                return each["data"]
        if optional:
            return {}
        raise KeyError(f"there is no config map {namespace}/{name}")

    def make_directory(self, files: dict[str, str]) -> Path:
        directory = Path(mkdtemp(dir=self.directory))
        directory.chmod(0o755)
        for name, text in files.items():
            (directory / name).write_text(text)
        return directory

    def make_volume(self, namespace: str, volume: Resource) -> Path:
        if "secret" in volume:
            return self.make_directory(self.secret(namespace, volume["secret"]["secretName"]))
        return self.make_directory({} if "emptyDir" in volume else self.config_map(namespace, **volume["configMap"]))

    def account_mounts(self, namespace: str, name: str) -> dict[str, tuple[Path, bool]]:
        accounts = [each for each in self.of_kind("ServiceAccount") if each["metadata"]["namespace"] == namespace]
        [account] = [each for each in accounts if each["metadata"]["name"] == name]
        if not account.get("automountServiceAccountToken", True):
            return {}
        files = {"token": f"{namespace}/{name}", "ca.crt": (self.directory / "api/ca.crt").read_text()}
        return {ACCOUNT_DIRECTORY: (self.make_directory(files), False)}

    def environment(self, namespace: str, container: Resource) -> dict[str, str]:
        variables: dict[str, str] = {}
        for source in container.get("envFrom", []):
            variables |= self.config_map(namespace, **source["configMapRef"])
        for variable in container.get("env", []):
            reference = variable["valueFrom"]["secretKeyRef"]
            variables[variable["name"]] = self.secret(namespace, reference["name"])[reference["key"]]
        return variables

    def make_pod(self, owner: Resource) -> Pod:
        namespace, spec = owner["metadata"]["namespace"], owner["spec"]["template"]["spec"]
        volumes = {volume["name"]: self.make_volume(namespace, volume) for volume in spec["volumes"]}
        for claim in owner["spec"].get("volumeClaimTemplates", []):
            volumes[claim["metadata"]["name"]] = self.make_directory({})
        links = {"DUNLIN_SERVICE_PORT": "8443"} if spec.get("enableServiceLinks", True) else {}
        pod = Pod(owner, Host(), [])
        for each in spec["containers"]:
            mounts = {it["mountPath"]: (volumes[it["name"]], not it.get("readOnly")) for it in each["volumeMounts"]}
            mounts |= self.account_mounts(namespace, spec["serviceAccountName"])
            command, environment = each["command"] + each["args"], links | self.environment(namespace, each)
            user = spec["securityContext"]["runAsUser"]
            pod.containers.append(Container(pod.host, self.make_directory({}), command, environment, user, mounts))
        return pod


def names_of(pod: Pod, service: Resource) -> list[str]:
    """What `service` calls `pod`, before the pod is ready. A service with an address of its own leads to one pod."""
    metadata, spec = service["metadata"], service["spec"]
    domain = f"{metadata['name']}.{metadata['namespace']}.svc.cluster.local"
    if not pod.is_selected_by(service):
        return []
    if spec.get("clusterIP") != "None":
        return [domain]
    if not spec.get("publishNotReadyAddresses"):
        return []
    if pod.owner["spec"]["serviceName"] == metadata["name"]:
        return [f"{pod.owner['metadata']['name']}-0.{domain}"]
    return [metadata["annotations"]["external-dns.alpha.kubernetes.io/hostname"]]

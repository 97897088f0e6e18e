"""Just enough of a container engine to run `dunlin` as a manifest says.

A host is a network namespace with an address on one bridge. A container is a process in a host, under a read-only
root that holds only the system's libraries, the binary, the names of the hosts and its own volumes. All of it needs
the private namespaces that `run` makes.
"""

import itertools
import os
import shlex
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

GATEWAY = "10.200.0.1"
LIBRARIES = ["/lib", "/lib64", "/usr/lib"]
PATIENCE_SECONDS = 120

# A user namespace has only the one user.
CAN_CHANGE_USER = Path("/proc/self/uid_map").read_text().split()[2] != "1"

numbers = itertools.count(2)


def shell(script: str, *prefix: str) -> None:
    subprocess.run([*prefix, "sh", "-ec", script], check=True)


def wait_for(description: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {description}")
        time.sleep(0.1)


def make_bridge() -> None:
    shell(f"ip link set lo up; ip link add name pods up type bridge; ip address add {GATEWAY}/24 dev pods")


class Host:
    def __init__(self) -> None:
        number = next(numbers)
        self.address = f"10.200.0.{number}"
        holder = ["unshare", "--net", "sh", "-c", "echo; exec sleep infinity"]
        self.holder = subprocess.Popen(holder, stdout=subprocess.PIPE)
        with self.holder.stdout as started:
            started.readline()
        self.enter = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]
        shell(f"ip link add name pod{number} up master pods type veth peer name eth0 netns {self.holder.pid}")
        shell(f"ip link set lo up; ip link set eth0 up; ip address add {self.address}/24 dev eth0", *self.enter)

    def remove(self) -> None:
        self.holder.kill()
        self.holder.wait()


@dataclass
class Container:
    host: Host
    root: Path
    command: list[str]
    environment: dict[str, str]
    user: int
    # By the path inside: the file or directory outside, and whether it is writable.
    mounts: dict[str, tuple[Path, bool]]
    process: subprocess.Popen[bytes] = field(init=False)

    def start(self, names: dict[str, str]) -> None:
        """Runs its command, with `names` for DNS."""
        (self.root / "etc").mkdir(parents=True, exist_ok=True)
        hosts = {"localhost": "127.0.0.1", **names}
        (self.root / "etc/hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
        self.process = self.spawn(self.command)

    def spawn(self, command: list[str]) -> subprocess.Popen[bytes]:
        system = {path: (Path(path), False) for path in LIBRARIES if Path(path).exists()}
        system["/usr/local/bin/dunlin"] = (Path(os.environ["DUNLIN"]), False)
        steps = [["mount", "--bind", self.root, self.root]]
        for path, (source, is_writable) in (system | self.mounts).items():
            target = self.root / path.lstrip("/")
            (target if source.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
            if not target.exists():
                target.touch()
            if is_writable and CAN_CHANGE_USER:
                os.chown(source, self.user, self.user)
            steps.append(["mount", "--bind", "-o", "rw" if is_writable else "ro", source, target])
        for path in ["dev", "proc"]:
            (self.root / path).mkdir(exist_ok=True)
            steps.append(["mount", "--rbind", f"/{path}", self.root / path])
        steps.append(["mount", "-o", "remount,bind,ro", self.root])

        user = [f"--userspec={self.user}:{self.user}"] if CAN_CHANGE_USER else []
        steps.append(["exec", "chroot", *user, self.root, *command])
        script = "\n".join(shlex.join(map(str, step)) for step in steps)
        environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", **self.environment}
        with self.root.with_suffix(".log").open("ab") as log:
            isolated = [*self.host.enter, "unshare", "--mount", "sh", "-ec", script]
            return subprocess.Popen(isolated, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def log(self) -> str:
        return self.root.with_suffix(".log").read_text()

    def check_running(self) -> None:
        if self.process.poll() is not None:
            raise ChildProcessError(f"{self.command} ended with {self.process.returncode}:\n{self.log()}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

"""The part of the Kubernetes API that keeps secrets, under the roles that the manifests grant.

A caller's token is the `namespace/name` of its service account.
"""

import contextlib
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from containers import GATEWAY

Resource = dict[str, Any]


class SecretsApi(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, resources: list[Resource], certificates: Path) -> None:
        super().__init__((GATEWAY, 443), Handler)
        self.resources = resources
        self.secrets: dict[tuple[str, str], Resource] = {}
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
        self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def allows(self, account: str, verb: str, namespace: str, name: str | None) -> bool:
        local = [each for each in self.resources if each["metadata"].get("namespace") == namespace]
        roles = {
            binding["roleRef"]["name"]
            for binding in local
            for subject in binding.get("subjects", [])
            if f"{subject['namespace']}/{subject['name']}" == account
        }
        return any(
            verb in rule["verbs"] and "secrets" in rule["resources"] and name in rule.get("resourceNames", [name])
            for role in local
            if role["kind"] == "Role" and role["metadata"]["name"] in roles
            for rule in role["rules"]
        )

    def answer(self, account: str, verb: str, path: str, body: Resource) -> tuple[int, Resource]:
        namespace, _, *name = path.removeprefix("/api/v1/namespaces/").split("/")
        if not self.allows(account, verb, namespace, name[0] if name else None):
            return 403, {"message": "forbidden"}
        key = (namespace, name[0] if name else body["metadata"]["name"])
        if (verb == "create") == (key in self.secrets):
            return (409, {"message": "already exists"}) if verb == "create" else (404, {"message": "not found"})
        if verb != "get":
            self.secrets[key] = body
        return 201 if verb == "create" else 200, self.secrets[key]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: SecretsApi

    def serve(self) -> None:
        verb = {"GET": "get", "POST": "create", "PUT": "update"}[self.command]
        body = json.loads(self.rfile.read(int(self.headers.get("content-length", 0))) or "{}")
        status, reply = self.server.answer(self.headers["authorization"].removeprefix("Bearer "), verb, self.path, body)
        text = json.dumps(reply).encode()
        self.send_response_only(status)
        self.send_header("content-length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
            super().handle()

    do_GET = do_POST = do_PUT = serve

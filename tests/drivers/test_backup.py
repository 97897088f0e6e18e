"""`dunlin backup` from the cluster under test, and `dunlin restore` into it and into one process."""

import json
import logging
import os
import subprocess
import tempfile
import threading
import unittest
import urllib.request
import uuid
from pathlib import Path

from fauna import fql
from fauna.client import Client
from moto.server import ThreadedMotoServer

from test_python_driver import ENDPOINT, ROOT_SECRET

DUNLIN = os.environ.get("DUNLIN", Path(__file__).parent / "../../target/debug/dunlin")
TOTAL = "[Account.all().count(), Account.byOwner('ada').fold(0, (sum, it) => sum + it.balance)]"
TRANSFER = """
let accounts = [Account.byId(${source})!, Account.byId(${source} + 1)!]
accounts[0].update({ balance: accounts[0].balance - 1 })
accounts[1].update({ balance: accounts[1].balance + 1 })
"""


def value(secret, query, endpoint=ENDPOINT, **arguments):
    return Client(endpoint=endpoint, secret=secret).query(fql(query, **arguments)).data


class Backup(unittest.TestCase):
    def setUp(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        bucket = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        bucket.start()
        self.addCleanup(bucket.stop)
        s3 = f"http://127.0.0.1:{bucket.get_host_and_port()[1]}"
        urllib.request.urlopen(urllib.request.Request(f"{s3}/backups", method="PUT")).close()
        # With an endpoint and a key, the client looks for neither anywhere else.
        self.environment = {
            "AWS_ENDPOINT": s3,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "FAUNA_ENDPOINT": ENDPOINT,
            "FAUNA_SECRET": ROOT_SECRET,
        }
        self.name = f"t_{uuid.uuid4().hex}"
        self.key = self.dunlin("database", "create", self.name).stdout.strip()
        value(self.key, "Collection.create({ name: 'Account', indexes: { byOwner: { terms: [{ field: 'owner' }] } } })")
        value(self.key, "Set.sequence(0, 200).forEach(n => Account.create({ id: n, owner: 'ada', balance: 5 }))")

    def dunlin(self, *arguments, succeeds=True):
        done = subprocess.run([DUNLIN, *arguments], env=self.environment, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0 if succeeds else 1, done.stderr)
        return done

    def single_process(self):
        data = self.enterContext(tempfile.TemporaryDirectory())
        command = [DUNLIN, "start", "--listen", "127.0.0.1:0", "--data", data]
        environment = {"DUNLIN_ROOT_SECRET": "another-root-secret", "DUNLIN_LOG_LEVEL": "error"}
        server = self.enterContext(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True))
        self.addCleanup(server.terminate)
        return next(line for line in server.stdout if "is ready at" in line).split()[-1]

    def test_a_live_database_goes_through_a_bucket_to_a_server_of_another_shape(self):
        stop = threading.Event()

        def transfer():
            source = 0
            while not stop.is_set():
                value(self.key, TRANSFER, source=source)
                source = (source + 67) % 199

        writer = threading.Thread(target=transfer)
        writer.start()
        try:
            full = self.dunlin("backup", "s3://backups/bank", "--database", self.name).stdout.strip()
            incremental = self.dunlin("backup", "s3://backups/bank", "--database", self.name, "--incremental")
        finally:
            stop.set()
            writer.join()
        self.assertIn(f"what is new since {full}", incremental.stderr)
        self.assertIn("is whole", self.dunlin("restore", "s3://backups/bank", "--check").stdout)

        endpoint = self.single_process()
        self.dunlin("restore", "s3://backups/bank", "--endpoint", endpoint, "--secret", "another-root-secret")
        self.assertEqual(value(self.key, TOTAL, endpoint), [200, 1000])

        self.assertIn("already exists", self.dunlin("restore", "s3://backups/bank", succeeds=False).stderr)
        self.dunlin("restore", "s3://backups/bank", "--backup", full, "--name", f"{self.name}_copy")
        self.assertEqual(value(f"{ROOT_SECRET}:{self.name}_copy:admin", TOTAL), [200, 1000])

    def test_a_deleted_database_comes_back_from_a_directory_with_its_key(self):
        place = Path(self.enterContext(tempfile.TemporaryDirectory())) / "backups"
        refusal = self.dunlin("backup", place, "--secret", self.key, succeeds=False)
        self.assertIn("root secret", refusal.stderr)
        self.assertIn("no database", self.dunlin("backup", place, "--database", "absent", succeeds=False).stderr)
        value(self.key, "Key.definition.update({ indexes: { byLabel: { terms: [{ field: '.data.label' }] } } })")
        value(self.key, "Key.create({ role: 'server', data: { label: 'kiosk' } })")
        created = value(self.key, "Account.byId('0')!.ts")
        value(self.key, "Account.byId('0')!.update({ note: 'later' })")
        folder = self.dunlin("backup", place, "--database", self.name).stdout.strip()
        self.assertEqual(place.stat().st_mode & 0o777, 0o700)
        self.assertEqual(json.loads((place / folder / "manifest.json").read_text())["backup"]["database"], self.name)

        value(ROOT_SECRET, "Database.byName(${name})!.delete()", name=self.name)
        self.dunlin("restore", place)
        self.assertEqual(value(self.key, TOTAL), [200, 1000])
        self.assertEqual(value(self.key, "Doc.createdAt(Account.byId('0')!)"), created)
        self.assertEqual(value(self.key, "Key.byLabel('kiosk').count()"), 1)

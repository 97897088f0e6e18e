"""A short run of the official Python driver for FQL v4."""

import unittest
import uuid
from datetime import date
from urllib.parse import urlparse

from faunadb import query as q
from faunadb.client import FaunaClient
from faunadb.errors import BadRequest, NotFound, Unauthorized
from faunadb.objects import FaunaTime
from faunadb.page import Page

from test_python_driver import ENDPOINT, ROOT_SECRET


class LoopbackClient(FaunaClient):
    def check_new_version(self):
        """The driver would ask a public host for its latest version whenever a client is made."""


def connect(secret):
    # Its streams ignore `endpoint`, and would go to the public host.
    url = urlparse(ENDPOINT)
    return LoopbackClient(secret, scheme=url.scheme, domain=url.hostname, port=url.port)


class PythonDriverV4(unittest.TestCase):
    def setUp(self):
        root = connect(ROOT_SECRET)
        database = root.query(q.create_database({"name": f"t_{uuid.uuid4().hex}"}))
        self.client = connect(root.query(q.create_key({"database": database["ref"], "role": "admin"}))["secret"])
        self.birds = self.client.query(q.create_collection({"name": "birds"}))["ref"]
        rings = {"name": "rings", "source": self.birds, "values": [{"field": ["data", "ring"]}], "unique": True}
        self.rings = self.client.query(q.create_index(rings))["ref"]

    def test_values_survive_a_round_trip_through_a_document(self):
        data = {
            "name": 'dunlin "№ 1"',
            "ring": 2**62 + 1,
            "grams": 48.0,
            "song": bytearray(b"\x00\xff"),
            "ringed": date(2031, 9, 4),
            "seen": FaunaTime("2031-09-05T06:30:00.123456789Z"),
            "kind": self.birds,
            "notes": [True, {"@note": "not a tag"}],
        }
        created = self.client.query(q.create(self.birds, {"data": data}))
        found = self.client.query(q.get(created["ref"]))
        self.assertEqual((found["data"], found["ts"], found["ref"].collection()), (data, created["ts"], self.birds))
        self.assertIsInstance(found["data"]["grams"], float)
        self.assertGreaterEqual(self.client.get_last_txn_time(), created["ts"])

    def test_pages_are_walked_with_a_lambda(self):
        self.client.query(q.foreach(lambda ring: q.create(self.birds, {"data": {"ring": ring}}), [3, 1, 5, 2, 4]))
        doubled = Page.set_iterator(self.client, q.match(self.rings), lambda ring: q.multiply(ring, 2), page_size=2)
        self.assertEqual(list(doubled), [2, 4, 6, 8, 10])

    def test_a_stream_reports_a_change(self):
        bird = self.client.query(q.create(self.birds, {"data": {"ring": 1}}))["ref"]
        seen = []

        def on_version(event):
            seen.append(event.event["document"]["data"])
            stream.close()

        def on_start(_):
            self.client.query(q.update(bird, {"data": {"ring": 2}}))

        def on_error(event):
            seen.append(event)
            stream.close()

        stream = self.client.stream(bird, on_start=on_start, on_version=on_version, on_error=on_error)
        stream.start()
        self.assertEqual(seen[:1], [{"ring": 2}])

    def test_each_failure_raises_its_own_exception(self):
        with self.assertRaises(BadRequest) as mistyped:
            self.client.query(q.add(1, "two"))
        self.assertEqual(
            [(it.code, it.position) for it in mistyped.exception.errors], [("invalid argument", ["add", 1])]
        )

        with self.assertRaises(BadRequest) as duplicate:
            self.client.query([q.create(self.birds, {"data": {"ring": 1}})] * 2)
        self.assertEqual(duplicate.exception.errors[0].code, "instance not unique")

        with self.assertRaises(NotFound):
            self.client.query(q.get(q.ref(self.birds, "9")))
        with self.assertRaises(Unauthorized):
            connect("wrong").query(1)
        self.assertEqual(self.client.query(q.count(q.documents(self.birds))), 0)

"""A short run of the official Python driver, which speaks HTTP/1.1."""

import os
import unittest
import uuid
from datetime import date, datetime, timezone
from urllib.parse import urlparse

from fauna import Document, NullDocument, fql
from fauna.client import Client, QueryOptions
from fauna.errors import AbortError, AuthenticationError, QueryCheckError, QueryRuntimeError

ENDPOINT = os.environ.get("FAUNA_ENDPOINT", "http://127.0.0.1:8443")
ROOT_SECRET = os.environ.get("FAUNA_SECRET", "secret")
if urlparse(ENDPOINT).hostname not in ("127.0.0.1", "localhost"):
    raise RuntimeError(f"these tests write data and run on loopback only, not on {ENDPOINT}")


def connect(secret):
    return Client(endpoint=ENDPOINT, secret=secret)


class PythonDriver(unittest.TestCase):
    def setUp(self):
        name = f"t_{uuid.uuid4().hex}"
        connect(ROOT_SECRET).query(fql("Database.create({ name: ${name} })", name=name))
        self.client = connect(f"{ROOT_SECRET}:{name}:admin")
        self.value("Collection.create({ name: 'Bird', constraints: [{ unique: ['ring'] }] })")

    def value(self, query, **arguments):
        return self.client.query(fql(query, **arguments)).data

    def test_values_survive_a_round_trip_through_a_document(self):
        fields = {
            "name": 'dunlin "№ 1"',
            "ring": 2**40,
            "grams": 48.5,
            "song": b"\x00\xff",
            "ringed": date(2031, 9, 4),
            "seen": datetime(2031, 9, 5, 6, 30, tzinfo=timezone.utc),
            "notes": [True, {"@int": "not a tag"}],
        }
        created = self.value("Bird.create(${fields})", fields=fields)
        found = self.value("Bird.byId(${id})", id=created.id)
        self.assertIsInstance(found, Document)
        self.assertEqual((found.coll.name, dict(found)), ("Bird", fields))
        self.assertIsInstance(self.value("Bird.byId('9')"), NullDocument)

    def test_paginate_walks_every_page(self):
        self.value("Set.sequence(1, 6).forEach(n => Bird.create({ id: ID(n), ring: n }))")
        pages = self.client.paginate(fql("Bird.all().map(.ring).pageSize(2)"))
        self.assertEqual(list(pages), [[1, 2], [3, 4], [5]])

    def test_a_reply_has_stats_and_tags(self):
        reply = self.client.query(fql("Bird.create({ ring: 1 })"), QueryOptions(query_tags={"job": "ringing"}))
        self.assertEqual(reply.query_tags, {"job": "ringing"})
        self.assertGreater(reply.stats.write_ops, 0)
        self.assertEqual(self.client.get_last_txn_ts(), reply.txn_ts)

    def test_each_failure_raises_its_own_exception(self):
        with self.assertRaises(AbortError) as aborted:
            self.value("abort({ tide: 4 })")
        self.assertEqual(aborted.exception.abort, {"tide": 4})

        with self.assertRaises(QueryRuntimeError) as duplicate:
            self.value("Bird.create({ ring: 1 }); Bird.create({ ring: 1 })")
        self.assertEqual(duplicate.exception.constraint_failures[0].paths, [["ring"]])

        with self.assertRaises(QueryCheckError):
            self.value("Bird.create(")
        with self.assertRaises(AuthenticationError):
            connect("wrong").query(fql("1"))
        self.assertEqual(self.value("Bird.all().count()"), 0)

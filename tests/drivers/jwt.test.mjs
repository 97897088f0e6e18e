// Access providers in FQL v10. The key sets are served on loopback, so the server needs `auth.allow_private_jwks`.
import assert from "node:assert/strict";
import { generateKeyPairSync, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { fql } from "fauna";
import { connect, freshDatabase, outcome } from "./support.mjs";

const [first, second] = ["first", "second"].map((kid) => ({ kid, ...generateKeyPairSync("rsa", { modulusLength: 2048 }) }));
const encode = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");

/** A database whose provider makes members of those with the claim `paid`. Members read their own tickets. */
async function theatre(t) {
  const published = [first];
  const server = createServer((_, response) => {
    response.end(JSON.stringify({ keys: published.map(({ kid, publicKey }) => ({ kid, ...publicKey.export({ format: "jwk" }) })) }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  const issuer = `http://127.0.0.1:${server.address().port}/`;

  const db = await freshDatabase(t);
  const { status, text } = await db.pushSchema({
    "main.fsl": `
      collection Ticket {}
      role member {
        privileges Ticket {
          read { predicate (ticket => ticket.holder == Query.token()?.sub) }
        }
      }
      access provider office {
        issuer "${issuer}"
        jwks_uri "${issuer}${db.name}"
        role member { predicate (claims => claims!.paid == true) }
      }`,
  });
  assert.equal(status, 200, text);
  const audience = await db.value(`
    ["ada", "ben"].forEach(holder => Ticket.create({ holder: holder }))
    AccessProvider.byName("office")!.audience`);

  function bearer(claims = {}, { kid, privateKey } = first, bits = 256) {
    const signed = `${encode({ alg: `RS${bits}`, kid })}.${encode({ iss: issuer, aud: audience, sub: "ada", paid: true, ...claims })}`;
    return connect(t, `${signed}.${sign(`sha${bits}`, Buffer.from(signed), privateKey).toString("base64url")}`);
  }
  return { db, published, bearer };
}

test("a JWT has its provider's roles, and predicates see its claims", async (t) => {
  const { bearer } = await theatre(t);
  for (const bits of [256, 384, 512]) {
    const { data } = await bearer({}, first, bits).v10.query(fql`[Ticket.all().map(.holder).toArray(), Query.identity()]`);
    assert.deepEqual(data, [["ada"], null]);
  }
  assert.deepEqual(outcome(await bearer().request(`Ticket.create({})`)), [400, "permission_denied"]);
});

test("every JWT that opens nothing gets the reply of any wrong secret", async (t) => {
  const { bearer } = await theatre(t);
  const wrong = await connect(t, "wrong").request("1");
  const refused = [bearer({ paid: false }), bearer({ exp: 1 }), bearer({ iss: "other" }), bearer({}, { ...second, kid: "first" })];
  for (const client of refused) {
    const { status, text } = await client.request("1");
    assert.deepEqual([status, text], [401, wrong.text]);
  }
});

test("a key works as soon as it is published", async (t) => {
  const { published, bearer } = await theatre(t);
  assert.equal((await bearer({}, second).request("1")).status, 401);
  published.push(second);
  assert.equal(await bearer({}, second).value("Query.token()!.sub"), "ada");
});

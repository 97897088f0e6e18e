import assert from "node:assert/strict";
import { endpoint, field, flow, launch, open, page, processes, rootSecret, screenshot, see } from "../support.mjs";

export function fleetFlows() {
  flow("shows every group, with leader, lag and shards", async () => {
    await open("Fleet");
    for (const group of ["prod.us", "prod.eu"]) await see("all up", field(group));
    assert.match(await field("prod.eu.cluster-1.replica-1").innerText(), /leader[^]*lag \d+ ms · 1 shard/);
    await screenshot("fleet");
  });

  flow("turns a killed replica red, and back when it recovers", async () => {
    const victim = processes().find(({ name }) => name === "prod.us.cluster-1.replica-3.0");
    const replica = field(victim.replica);
    // The picture is drawn afresh every second, so the element is found and measured in one step.
    const isRed = () =>
      page.evaluate((name) => {
        const { borderLeftColor } = getComputedStyle(document.querySelector(`[aria-label="${name}"] .node`));
        const [red, green] = borderLeftColor.match(/\d+/g).map(Number);
        return red > green;
      }, victim.replica);
    assert.equal(await isRed(), false);
    process.kill(victim.pid, "SIGKILL");
    await see(/^down/, replica);
    assert.equal(await isRed(), true);
    await see("leader", page.getByRole("group", { name: /us\.cluster-1/ }));
    await screenshot("fleet-down");
    launch(victim.command);
    await see(/^up$/, replica);
    assert.equal(await isRed(), false);
  });

  flow("gives another group's status only to the root secret", async () => {
    const status = (group, secret) =>
      fetch(`${endpoint}/admin/topology/status?group=${group}`, { headers: { authorization: `Bearer ${secret}` } });
    assert.equal((await status("eu", "wrong")).status, 401);
    assert.equal((await status("absent", rootSecret)).status, 400);
  });
}

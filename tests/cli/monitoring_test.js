import { join } from "node:path";
import { deepEqual, equal, includes, match } from "../support/check.js";
import { manage, OFFLINE_TORRC, PROGRAM, SAFE_ENV, serve } from "../support/program.js";
import { needing, ROOT, run, Started, until } from "../support/system.js";

Deno.test("status --check passes only with no problem, and the onion ready or Tor off", async () => {
  await using local = await manage({ "settings.toml": "# empty\n" });
  const check = (server) => server.command("status", "--check");
  includes(await check(local), { code: 0, stdout: /site: Tor is off; no problem\n$/ });
  local.folder.write("settings.toml", "nonsense");
  await local.command("reload");
  includes(await check(local), { code: 1, stdout: /old settings stay in force/ });
  await local.stop();
  equal((await check(local)).code, 1);

  await using offline = await serve({}, { torrc: OFFLINE_TORRC });
  includes(await check(offline), { code: 1, stdout: /the onion is starting/ });
});

Deno.test("status --watch prints a line at each change, through a stop", async () => {
  await using server = await manage({ "settings.toml": "# empty\n" });
  const watch = (...args) =>
    new Started([...PROGRAM, "status", "--watch", ...args, "--data-dir", server.folder.path], {
      env: SAFE_ENV,
    });
  await using text = watch();
  await using json = watch("--json");
  const lines = (count) =>
    until(() => [text, json].every(({ stdout }) => stdout.split("\n").length > count));
  await lines(1);
  await server.request("/");
  server.folder.write("settings.toml", "nonsense");
  await lines(2);
  await server.stop();
  await lines(3);
  equal((await text.stop("SIGINT")).code, 0);
  match(text.stdout, /^\d{4}-\S+Z .*no problem\n.*old settings.*\n.*not running.*\n$/);
  const rows = json.stdout.trim().split("\n").map((line) => JSON.parse(line));
  deepEqual(rows.map(({ running, problems }) => [running, problems.length]), [
    [true, 0],
    [true, 1],
    [false, 1],
  ]);
});

Deno.test(
  "promtool accepts the alert rules, whose metrics exist",
  needing("promtool"),
  async () => {
    const rules = join(ROOT, "packaging/alerts.yml");
    match((await run(["promtool", "check", "rules", rules])).stdout, /SUCCESS: 5 rules/);
    await using server = await serve({}, { args: ["--metrics-port=0"] });
    const metrics = await (await fetch((await server.status()).metrics.url)).text();
    const used = Deno.readTextFileSync(rules).match(/onionhost_\w+/g);
    deepEqual(used.filter((name) => !metrics.includes(`# TYPE ${name} `)), []);
  },
);

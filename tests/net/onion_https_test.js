/** `tor.https`, with a socket where tor would be. `tests/contract/` has its headers and filters. */

import { X509Certificate } from "node:crypto";
import { generateIdentity } from "../../lib/onion/identity.ts";
import { denoApp } from "../support/apps.js";
import { deepEqual, doesNotMatch, equal, match, notEqual, ok } from "../support/check.js";
import { Client } from "../support/http.js";
import { Instance, OFFLINE_TORRC, onionhost, settingsToArgs } from "../support/program.js";
import { exists, freePort, needing, run, tempFolder } from "../support/system.js";

const TOOLS = needing("curl", "openssl");
const { address: ONION } = await generateIdentity();

async function behindOtherTor(folder, args, settings = {}) {
  const port = freePort();
  const server = await Instance.start(["--data-dir", folder.at("data"), ...args], [
    ...["--port=0", `--external-tor=127.0.0.1:${port}`],
    ...settingsToArgs({ "tor.https": true, "tor.external_address": ONION, ...settings }),
  ]);
  const curl = async (url, ...more) =>
    (await run([
      ...["curl", "-sS", "--noproxy", "*", "--connect-to", `::127.0.0.1:${port}`],
      ...["--cacert", folder.at("data/keys/tls/onion.crt"), "-w", " %{http_code} %{http_version}"],
      ...[...more, url],
    ])).stdout;
  return Object.assign(server, { curl, onionPort: port });
}

Deno.test("links keep the visitor's scheme, and nothing leads to HTTPS", TOOLS, async () => {
  using folder = tempFolder({
    "site/index.html": '<link rel=stylesheet href="https://blog.example/a.css">',
    "site/a.css": "p { background: url(https://blog.example/b.png) }",
    "site/_redirects": "/old https://blog.example/new 301",
  });
  await using server = await behindOtherTor(folder, ["--serve", folder.at("site")], {
    "site.origins": ["https://blog.example"],
    "tor.inline_assets": true,
  });
  await server.waitFor(/HiddenServicePort 443 127/);
  for (const [scheme, version] of [["https", "2"], ["http", "1.1"], ["https", "2"]]) {
    const home = `${scheme}://${ONION}`;
    equal(await server.curl(home), `<link rel=stylesheet href="${home}/a.css"> 200 ${version}`);
    const entered = await server.curl(home, "-i", "-H", "Sec-Fetch-Dest: document");
    ok(entered.includes(`<style>p { background: url(${home}/b.png) }`), entered);
    doesNotMatch(entered, /strict-transport|alt-svc/i);
    ok((await server.curl(`${home}/old`, "-i")).includes(`location: ${home}/new`));
  }
});

Deno.test("over HTTP/2 an app has the body limit", TOOLS, async () => {
  using folder = tempFolder({ large: "x".repeat(2e6) });
  await using app = denoApp(async (request) =>
    new Response(
      `${(await request.bytes().catch(() => [])).length} ${
        request.headers.get("x-forwarded-proto")
      }`,
    )
  );
  await using server = await behindOtherTor(folder, ["--proxy-to", `${app.port}`], {
    "server.max_body_mb": 1,
  });
  const curl = (...args) => server.curl(`https://${ONION}/`, ...args);
  equal(await curl("-d", "abc"), "3 https 200 2");
  match(await curl("-T", folder.at("large")), / 413 2$/);
  match(await curl("-T", folder.at("large"), "-H", "Content-Length:"), / 413 2$/);
});

Deno.test("over HTTP/2 an inbox takes an upload of many frames", TOOLS, async () => {
  using folder = tempFolder({ large: new Uint8Array(48e6) });
  const recipient = (await onionhost(["inbox", "keygen", folder.at("key")])).stdout.trim();
  await using server = await behindOtherTor(folder, ["--inbox", recipient]);
  match(await server.curl(`https://${ONION}/`, "-F", `files=@${folder.at("large")}`), / 200 2$/);
});

Deno.test("the certificate tells nothing, and goes with its address", TOOLS, async () => {
  using folder = tempFolder({ "site/index.html": "hello" });
  const where = ["--serve", folder.at("site"), "--data-dir", folder.at("data")];
  const settings = settingsToArgs({ "tor.https": true, "tls.enabled": true, "tls.port": 0 });
  const start = () => Instance.start(where, ["--port=0", "--torrc", OFFLINE_TORRC, ...settings]);
  const stored = (name) => new X509Certificate(folder.read(`data/keys/tls/${name}.crt`));
  const keyOf = (name) => stored(name).publicKey.export({ type: "spki", format: "pem" });

  let [first, firstKey] = [];
  {
    await using server = await start();
    const { address } = (await server.status()).tor;
    const text = await run([
      "openssl",
      "x509",
      "-text",
      "-in",
      folder.at("data/keys/tls/onion.crt"),
    ]);
    deepEqual(text.stdout.match(/(DNS|IP Address):\S+/g), [`DNS:${address}`]);
    equal(text.stdout.match(/Not (Before|After ): Jan {2}1 00:00:00/g).length, 2);
    notEqual(keyOf("onion"), keyOf("self-signed"));
    match(folder.read("data/runtime/tor/torrc"), /^HiddenServicePort "?443 /m);
    [first, firstKey] = [stored("onion").fingerprint256, keyOf("onion")];
  }
  await (await start()).stop();
  equal(stored("onion").fingerprint256, first);
  await onionhost(["keys", "new", "--replace", ...where]);
  await (await start()).stop();
  notEqual(keyOf("onion"), firstKey);
  await onionhost(["keys", "destroy", "--yes", ...where]);
  ok(!exists(folder.at("data/keys/tls/onion.crt")));
});

Deno.test("a TLS session of the local side does not resume on the onion", TOOLS, async () => {
  using folder = tempFolder({ "site/index.html": "hello" });
  await using server = await behindOtherTor(folder, ["--serve", folder.at("site")], {
    "tls.enabled": true,
    "tls.port": 0,
  });
  const [, localPort] = await server.waitFor(/^https:\S+:(\d+)$/m);
  const shake = async (port, ...args) =>
    (await run(["openssl", "s_client", "-ign_eof", "-connect", `127.0.0.1:${port}`, ...args], {
      input: "GET / HTTP/1.0\r\n\r\n",
      check: false,
    })).stdout;
  for (const version of ["-tls1_2", "-tls1_3"]) {
    const session = folder.at(version);
    match(await shake(localPort, version, "-sess_out", session), /hello/);
    const resuming = exists(session) ? ["-sess_in", session] : [];
    match(await shake(server.onionPort, version, ...resuming), /^New, TLS[^]*hello/m);
  }
});

Deno.test("both ports count towards one circuit's streams", async () => {
  using folder = tempFolder({ "site/index.html": "hello" });
  await using server = await behindOtherTor(folder, ["--serve", folder.at("site")], {
    "tor.external_circuit_ids": true,
    "tor.max_streams_per_circuit": 1,
  });
  const open = async (port) => {
    const client = new Client(await Deno.connect({ port: server.onionPort }));
    await client.send(`PROXY TCP6 fc00:dead:beef:4dad::0:7 ::1 1 ${port}\r\n`);
    return client;
  };
  using secure = await open(443);
  await secure.send("\x16\x03\x01");
  await server.statusWhen(({ connections }) => connections === 1);
  using plain = await open(80);
  equal((await plain.request("/")).status, 429);
});

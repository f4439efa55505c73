import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { parseCertificate } from "../../lib/tls/certificate.ts";
import { decodePem } from "../../lib/tls/pem.ts";
import { curlTls, issue } from "../support/certificates.js";
import { deepEqual, doesNotMatch, equal, includes, match, notEqual, ok } from "../support/check.js";
import { Instance, ISOLATED_PROGRAM, settingsToArgs } from "../support/program.js";
import { freePort, needing, run, Started, tempFolder, treeOf, until } from "../support/system.js";

const DOMAINS = ["a.example.test", "b.example.test"];

/** Gives pebble 127.0.0.1 for every name, and no other record. */
async function loopbackDns(cleanup) {
  const socket = createSocket("udp4", (query, { port, address }) => {
    const end = query.indexOf(0, 12) + 5;
    const isA = query.readUInt16BE(end - 4) === 1;
    const record = isA ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 1] : [];
    socket.send(
      Buffer.from([
        query[0],
        query[1],
        0x81,
        0x80,
        0,
        1,
        0,
        Number(isA),
        0,
        0,
        0,
        0,
        ...query.subarray(12, end),
        ...record,
      ]),
      port,
      address,
    );
  });
  await new Promise((bound) => socket.bind(0, "127.0.0.1", bound));
  cleanup.defer(() => socket.close());
  return `127.0.0.1:${socket.address().port}`;
}

async function setUp(cleanup) {
  const folder = cleanup.use(tempFolder({ "site/index.html": "home" }));
  await issue(folder, "root");
  const tls = await issue(folder, "api", { issuer: "root", host: "localhost" });
  const [apiPort, httpPort, tlsPort] = [freePort(), freePort(), freePort()];
  const start = async (settings = {}, port = httpPort) => {
    const all = {
      "tls.enabled": true,
      "tls.port": 0,
      "tls.acme.enabled": true,
      "tls.acme.domains": DOMAINS,
      "tls.acme.email": "me@example.test",
      "tls.acme.directory_url": `https://localhost:${apiPort}/dir`,
      "tls.acme.ca_file": folder.at("root.crt"),
      ...settings,
    };
    const args = ["--no-tor", `--port=${port}`, ...settingsToArgs(all)];
    return cleanup.use(
      await Instance.start(["--serve", folder.at("site"), "--data-dir", folder.at("data")], args, {
        env: { NO_PROXY: "*" },
      }),
    );
  };
  const stored = () =>
    folder.at(
      "data/keys/tls",
      treeOf(folder.at("data/keys/tls")).find((name) => name.endsWith("certificate.crt")),
    );
  return {
    folder,
    tls,
    apiPort,
    httpPort,
    tlsPort,
    start,
    leaf: () => parseCertificate(decodePem(Deno.readTextFileSync(stored()))[0].der),
  };
}

async function startPebble({ folder, apiPort, httpPort, tlsPort }, { cleanup, seconds }) {
  const management = freePort();
  const pebble = {
    listenAddress: `127.0.0.1:${apiPort}`,
    managementListenAddress: `127.0.0.1:${management}`,
    certificate: folder.at("api.crt"),
    privateKey: folder.at("api.key"),
    httpPort,
    tlsPort,
    certificateValidityPeriod: seconds,
  };
  folder.write("pebble.json", JSON.stringify({ pebble }));
  const env = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "25", PEBBLE_AUTHZREUSE: "100" };
  cleanup.use(
    new Started([
      "pebble",
      "-config",
      folder.at("pebble.json"),
      "-dnsserver",
      await loopbackDns(cleanup),
    ], { env }),
  );
  const root = await until(async () =>
    /-----BEGIN[^]*END CERTIFICATE-----\n/.exec(
      (await curlTls(`https://localhost:${management}/roots/0`, { ca: folder.at("root.crt") }))
        .stdout,
    )
  );
  folder.write("pebble-root.crt", root[0]);
}

/** A proxy for what pebble cannot be made to do. Gives its port. */
function inFrontOf(acme, cleanup, handler) {
  const client = cleanup.use(
    Deno.createHttpClient({
      caCerts: [acme.folder.read("root.crt")],
      allowHost: true,
      http2: false,
    }),
  );
  const port = freePort();
  const options = {
    hostname: "127.0.0.1",
    port,
    cert: acme.tls.crt,
    key: acme.tls.key,
    onListen() {},
  };
  cleanup.use(Deno.serve(options, async (request) => {
    const [{ pathname }, { method }] = [new URL(request.url), request];
    const body = method === "POST" ? await request.text() : undefined;
    const headers = { ...Object.fromEntries(request.headers), host: `localhost:${port}` };
    const forward = () =>
      fetch(`https://localhost:${acme.apiPort}${pathname}`, { method, headers, body, client });
    return handler({ pathname, body, origin: `https://localhost:${port}`, forward });
  }));
  return port;
}

function refusal(status, detail, headers) {
  return Response.json({ detail }, {
    status,
    headers: { "content-type": "application/problem+json", ...headers },
  });
}

const certified = (server) => server.statusWhen(({ https }) => https.certificate.kind === "acme");

Deno.test(
  "pebble gives a certificate, which is served, and reused after a restart",
  needing("pebble"),
  async () => {
    await using cleanup = new AsyncDisposableStack();
    const acme = await setUp(cleanup);
    await startPebble(acme, { cleanup, seconds: 86_400 });
    const server = await acme.start({ "tls.redirect_http": true, "tls.http_port": acme.httpPort });
    const { https } = await certified(server);
    deepEqual(https.certificate.names.toSorted(), DOMAINS);
    match(
      (await curlTls(https.url, { ca: acme.folder.at("pebble-root.crt"), host: DOMAINS[1] }))
        .stdout,
      /strict-transport[^]*home 200 2$/,
    );
    await server.stop();

    const again = await acme.start();
    deepEqual((await again.status()).https.certificate, https.certificate);
    await again.stop();
    doesNotMatch(again.stderr, /Got a certificate/);
    const elsewhere = await acme.start({
      "tls.acme.directory_url": `https://localhost:${freePort()}/dir`,
    });
    equal((await elsewhere.status()).https.certificate.kind, "self-signed");
  },
);

Deno.test("a certificate is renewed with a third of its life left", needing("pebble"), async () => {
  await using cleanup = new AsyncDisposableStack();
  const acme = await setUp(cleanup);
  await startPebble(acme, { cleanup, seconds: 10 });
  const server = await acme.start();
  const { expires } = (await certified(server)).https.certificate;
  const first = acme.leaf();
  await server.statusWhen(({ https }) => https.certificate.expires > expires);
  ok(acme.leaf().notBefore - first.notBefore >= 5000);
  notEqual(acme.leaf().publicKey.toHex(), first.publicKey.toHex());
});

Deno.test(
  "a failed challenge names port 80, and the wait outlasts a restart",
  needing("pebble"),
  async () => {
    await using cleanup = new AsyncDisposableStack();
    const acme = await setUp(cleanup);
    await startPebble(acme, { cleanup, seconds: 86_400 });
    const server = await acme.start({}, 0);
    await server.waitFor(/challenge for \S+ failed.*Port 80.*Trying again in 20 seconds/);
    equal((await server.request("/")).text, "home");
    await server.stop();
    const again = await acme.start();
    includes((await again.status()).https.certificate, { kind: "self-signed", problem: /Port 80/ });
  },
);

Deno.test("an ACME server that is down stops nothing", async () => {
  await using cleanup = new AsyncDisposableStack();
  const server = await (await setUp(cleanup)).start();
  await server.waitFor(/cannot reach the ACME server/);
  equal((await server.request("/")).text, "home");
});

Deno.test("staging is announced at the start", needing("unshare", "ip"), async () => {
  using folder = tempFolder();

  await using server = await Instance.start(["--data-dir", folder.path], [
    "--no-tor",
    "-o",
    'tls={enabled=true,acme={enabled=true,domains=["a.example.test"]}}',
  ], { program: ISOLATED_PROGRAM });
  await server.waitFor(/WARN +ACME staging is on/);
});

/** Debian's pebble has neither renewal windows nor Retry-After, so a proxy in front adds them. */
Deno.test(
  "the server's renewal window and its Retry-After are obeyed",
  needing("pebble"),
  async () => {
    await using cleanup = new AsyncDisposableStack();
    const acme = await setUp(cleanup);
    await startPebble(acme, { cleanup, seconds: 86_400 });
    const seen = { asked: [], replaces: [], isLimiting: false };
    const port = inFrontOf(acme, cleanup, async ({ pathname, body, origin, forward }) => {
      if (pathname.startsWith("/window/")) {
        seen.asked.push(pathname.slice("/window/".length));
        return Response.json({
          suggestedWindow: { start: "2001-01-01T00:00:00Z", end: "2001-01-02T00:00:00Z" },
        });
      }
      if (pathname === "/order-plz") {
        seen.replaces.push(JSON.parse(Buffer.from(JSON.parse(body).payload, "base64url")).replaces);
        if (seen.isLimiting) return refusal(429, "too many", { "retry-after": "10800" });
      }
      const reply = await forward();
      return pathname === "/dir"
        ? Response.json({ ...await reply.json(), renewalInfo: `${origin}/window` })
        : reply;
    });
    const rerun = async (message) => {
      const server = await acme.start({
        "tls.acme.directory_url": `https://localhost:${port}/dir`,
      });
      await server.waitFor(message);
      await server.stop();
      return acme.leaf();
    };

    const first = await rerun(/Got a certificate/);
    const second = await rerun(/Got a certificate/);
    notEqual(second.serial.toHex(), first.serial.toHex());
    acme.folder.write("first.der", first.der);
    const text = (await run([
      "openssl",
      "x509",
      "-inform",
      "der",
      "-in",
      acme.folder.at("first.der"),
      "-noout",
      "-ext",
      "authorityKeyIdentifier",
    ])).stdout;
    const id = `${
      Buffer.from(/[\dA-F:]{50,}/.exec(text)[0].replaceAll(":", ""), "hex").toString("base64url")
    }.${Buffer.from(first.serial).toString("base64url")}`;
    deepEqual([seen.asked, seen.replaces.at(-1)], [[id], id]);
    seen.isLimiting = true;
    deepEqual((await rerun(/too many\. Trying again in 3 hours/)).der, second.der);
  },
);

Deno.test(
  "with no plain listener in reach, TLS-ALPN-01 gets the certificate",
  needing("pebble"),
  async () => {
    await using cleanup = new AsyncDisposableStack();
    const acme = await setUp(cleanup);
    await startPebble(acme, { cleanup, seconds: 86_400 });
    const server = await acme.start({ "tls.port": acme.tlsPort }, 0);
    const { https, problems } = await certified(server);
    deepEqual(problems, []);
    const ca = acme.folder.at("pebble-root.crt");
    match((await curlTls(https.url, { ca, host: DOMAINS[0] })).stdout, /home 200 2$/);
    const late = [
      "-connect",
      `127.0.0.1:${acme.tlsPort}`,
      "-alpn",
      "acme-tls/1",
      "-servername",
      DOMAINS[0],
    ];
    match(
      (await run(["openssl", "s_client", ...late], { check: false })).stderr,
      /no application protocol/,
    );
  },
);

Deno.test(
  "a fault after an order is finalized never has it issued again",
  needing("pebble"),
  async () => {
    await using cleanup = new AsyncDisposableStack();
    const acme = await setUp(cleanup);
    await startPebble(acme, { cleanup, seconds: 86_400 });
    const link = `https://acme.example/unpause?jwt=${`${"aB".repeat(40)}0`.repeat(9)}`;
    let [finalized, fault] = [0, () => refusal(503, `see ${link}`, { "retry-after": "60" })];
    const port = inFrontOf(acme, cleanup, async ({ pathname, forward }) => {
      const reply = (finalized > 0 && pathname.startsWith("/my-order") && fault()) ||
        await forward();
      if (pathname.startsWith("/finalize") && reply.ok) finalized++;
      return reply;
    });
    const start = () => acme.start({ "tls.acme.directory_url": `https://localhost:${port}/dir` });
    const first = await start();
    await first.waitFor(/Trying again/);
    ok(first.stderr.includes(link) && (await first.status()).problems[0].includes(link));
    await first.stop();

    const keys = acme.folder.at("data/keys/tls");
    const backoff = treeOf(keys).find((name) => name.endsWith("backoff.json"));
    Deno.removeSync(`${keys}/${backoff}`);
    const obstacle = `${keys}/${backoff.replace("backoff.json", "certificate.crt")}`;
    Deno.mkdirSync(obstacle);
    let refusals = 0;
    fault = () => refusals++ === 0 && refusal(503, "busy");
    const second = await start();
    match((await certified(second)).problems[0], /served from memory/);
    await second.stop();

    Deno.removeSync(obstacle);
    deepEqual((await certified(await start())).problems, []);
    equal(finalized, 1);
    deepEqual(acme.leaf().names.toSorted(), DOMAINS);
  },
);

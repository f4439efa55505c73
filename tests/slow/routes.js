import { Buffer } from "node:buffer";
import { issue } from "../support/certificates.js";
import { deepEqual, equal, failed, includes, notEqual, ok } from "../support/check.js";
import { publish, visit, visitAfresh } from "../support/onion.js";
import { onionhost } from "../support/program.js";
import {
  exists,
  freePort,
  openFiles,
  run,
  Started,
  tempFolder,
  until,
  which,
} from "../support/system.js";
import { Uplink } from "../support/uplink.js";

const SITE = { "index.html": "home" };

/** The ports that a process has TCP connections to. */
function portsReachedBy(pid) {
  const own = openFiles(pid).join();
  const rows = Deno.readTextFileSync("/proc/net/tcp").split("\n").map((row) =>
    row.trim().split(/\s+/)
  );
  return new Set(
    rows.filter((row) => row[3] === "01" && own.includes(`[${row[9]}]`)).map((row) =>
      parseInt(row[2].split(":")[1], 16)
    ),
  );
}

export function routeScenarios(network) {
  const throughProxy = (scheme) => async () => {
    using proxy = new Uplink().setMode("open");
    await using server = await publish(network, SITE, {
      settings: { "tor.proxy": `${scheme}://me:p%22%23w@127.0.0.1:${proxy.port}` },
    });
    equal((await visitAfresh(network, server.address)).text, "home");
    deepEqual([...portsReachedBy((await server.status()).tor.pid)], [proxy.port]);
    deepEqual([...proxy.logins], ['me:p"#w']);
  };

  return {
    "through a SOCKS5 proxy, and never directly": throughProxy("socks5"),
    "through an HTTPS proxy, and never directly": throughProxy("https"),

    async "through an obfs4 bridge, and never directly"() {
      const port = freePort();
      const bridge = network.startTor([
        ...[
          "BridgeRelay 1",
          "PublishServerDescriptor 0",
          "SocksPort 0",
          "Address 127.0.0.1",
          `ORPort 127.0.0.1:${freePort()}`,
          "ExtORPort auto",
          "ExitRelay 0",
        ],
        ...[
          "ServerDNSDetectHijacking 0",
          "ServerDNSResolvConfFile /dev/null",
          `ServerTransportPlugin obfs4 exec ${which("obfs4proxy")}`,
          `ServerTransportListenAddr obfs4 127.0.0.1:${port}`,
        ],
      ]);
      await bridge.waitFor(/Bootstrapped 100%/, 120);
      const read = (name) => Deno.readTextFileSync(`${bridge.folder}/${name}`);
      const pasted = `\nBridge obfs4 127.0.0.1:${port} ${
        read("fingerprint").trim().split(" ")[1]
      } ${/cert=.*/.exec(read("pt_state/obfs4_bridgeline.txt"))[0]}\r\n`;
      await using server = await publish(network, SITE, { settings: { "tor.bridges": pasted } });
      equal((await visitAfresh(network, server.address)).text, "home");
      const reached = portsReachedBy((await server.status()).tor.pid);
      ok(
        reached.size > 0 &&
          network.nodes.every(({ orPort, dirPort }) =>
            !reached.has(orPort) && !reached.has(dirPort)
          ),
      );
      await server.stop();
      failed(
        await server.command("--port=0", "-o", "tor.bridges=nosuch 127.0.0.1:1"),
        1,
        /need a transport program/,
      );
    },

    async "the client checks an HTTPS site's certificate"() {
      using folder = tempFolder();
      const [port, service] = [freePort(), `${network.newFolder()}/service`];
      network.startTor([
        "SocksPort 0",
        `HiddenServiceDir ${service}`,
        `HiddenServicePort 443 127.0.0.1:${port}`,
      ]);
      await until(() => exists(`${service}/hostname`));
      const address = Deno.readTextFileSync(`${service}/hostname`).trim();
      await issue(folder, "root");
      const { crt: cert, key } = await issue(folder, "site", { issuer: "root", host: address });
      await using _site = Deno.serve(
        { hostname: "127.0.0.1", port, cert, key, onListen() {} },
        () => new Response("secure"),
      );
      const fetch = (host, env) =>
        onionhost(["fetch", `https://${host}/`, "--torrc", network.torrc], { env });
      const trusting = { DENO_CERT: folder.at("root.crt") };
      await until(async () => (await fetch(address, trusting)).stdout === "secure", {
        seconds: 120,
        explain: async () => (await fetch(address, trusting)).stderr,
      });
      failed(await fetch(address), 1, /certificate/);
      failed(await fetch(`www.${address}`, trusting), 1, /certificate|altnames/);
    },

    async "Onionbalance fronts two instances, and outlasts one"() {
      using folder = tempFolder({ "site/big.bin": Buffer.alloc(3e6, "x"), "site/a.txt": "a" });
      const command = (...words) => onionhost([...words, "--data-dir", folder.at("data")]);
      const frontend = (await command("keys", "new")).stdout.trim();
      await command("keys", "export", folder.at("frontend"));
      const backend = (name) =>
        publish(network, { name }, {
          settings: {
            "tor.onionbalance_frontend": frontend,
            "tor.onion_location": true,
            "server.trusted_proxies": ["127.0.0.1"],
          },
          prepare: ({ at }) => run(["rsync", "-a", folder.at("site/"), at("site")]),
        });
      await using one = await backend("one");
      await using two = await backend("two");
      includes((await one.status()).tor, { frontend, address: one.address });
      const local =
        (await one.request("/big.bin", { headers: { "x-forwarded-proto": "https" } })).headers;
      equal(local["onion-location"], `http://${frontend}/big.bin`);

      const controlPort = freePort();
      await network.startTor([
        "SocksPort 0",
        `ControlPort 127.0.0.1:${controlPort}`,
        "CookieAuthentication 1",
      ]).waitFor(/Bootstrapped 100%/, 120);
      const instances = [one, two].map(({ address }, index) =>
        `  - address: ${address}\n    name: node${index}\n`
      ).join("");
      folder.write(
        "config.yaml",
        `services:\n- key: ${
          folder.at("frontend/hs_ed25519_secret_key")
        }\n  instances:\n${instances}`,
      );
      const balancer = new Started([
        which("onionbalance"),
        "--is-testnet",
        "-c",
        folder.at("config.yaml"),
        "-p",
        `${controlPort}`,
        "-s",
        folder.at("none"),
      ]);
      // On SIGTERM it sometimes hangs.
      await using _end = { [Symbol.asyncDispose]: () => balancer.stop("SIGKILL") };

      const tags = new Map();
      let circuit = 0;
      const sample = async (visitor) => {
        using client = await visit(visitor, frontend, `circuit ${circuit++}`);
        const [name, small, large] = [
          await client.request("/name"),
          await client.request("/a.txt"),
          await client.request("/big.bin", { method: "HEAD" }),
        ];
        tags.set(name.text, [small.headers.etag, large.headers.etag]);
        return name.text;
      };
      await until(async () => {
        await using visitor = await network.newVisitor();
        for (let count = 0; count < 8; count++) if (!await sample(visitor).catch(() => {})) break;
        return tags.size === 2;
      }, { seconds: 400, every: 5000, explain: () => balancer.output.slice(-3000) });
      deepEqual(tags.get("one"), tags.get("two"));
      notEqual(tags.get("one")[1], local.etag);

      await one.stop("SIGKILL");
      await using visitor = await network.newVisitor();
      equal(
        await until(() => sample(visitor).catch(() => {}), { seconds: 180, every: 2000 }),
        "two",
      );
    },
  };
}

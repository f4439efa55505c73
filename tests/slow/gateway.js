/** `onionhost gateway` and its rules, in a network namespace whose one link leads nowhere. */

import { doesNotMatch, equal, failed, match, notEqual, ok } from "../support/check.js";
import { publish } from "../support/onion.js";
import { onionhost, PROGRAM, SAFE_ENV } from "../support/program.js";
import { ROOT, run, Started, tempFolder, until } from "../support/system.js";
import { bridge } from "../support/tunnel.js";

const APP_USER = "nobody";
const AS_THE_APP = [
  "setpriv",
  "--reuid",
  APP_USER,
  "--regid",
  "65534",
  "--clear-groups",
  "env",
  "-i",
  "PATH=/usr/bin",
];
const SET_UP = `
  ip link set lo up
  ip link add out type veth peer name far
  ip link set far up; ip link set out up
  ip addr add 192.0.2.2/24 dev out; ip addr add 2001:db8::2/64 dev out nodad
  for router in 192.0.2.1 2001:db8::1; do
    ip neigh add $router lladdr 02:00:00:00:00:01 dev out; ip route add default via $router
  done
  mount --bind "$0/resolv.conf" /etc/resolv.conf
  nft -f "$0/watch.nft"
  exec "$@"`;
/** Counts what leaves by the link, but for the kernel's own neighbour discovery. */
const WATCH = `table inet watch { chain out { type filter hook postrouting priority 300;
  oifname "out" meta l4proto != ipv6-icmp counter; }; }`;
/** Each way out that an app might try. Every address is one that is kept for documentation. */
const ESCAPES = `
  for url in 198.51.100.1 198.51.100.1:53 [2001:db8:1::1] name.example; do curl -sgm 2 http://$url/ & done
  for to in 198.51.100.1/123 198.51.100.1/53 2001:db8:1::1/53; do
    echo x >/dev/udp/$to; echo as long as a header >/dev/udp/$to
  done; wait`;

export function gatewayScenarios(network) {
  // The rules tell users apart, and only root can be two.
  if (Deno.uid() !== 0) return {};
  return {
    async "a confined user's plain curl reaches an onion, and nothing else leaves"() {
      await using site = await publish(network, { "index.html": "home" });
      using link = network.likePublic();
      using folder = tempFolder({
        "resolv.conf": "nameserver 198.51.100.53\noptions timeout:1 attempts:1\n",
        "watch.nft": WATCH,
        "data/settings.toml": `[tor]\nproxy = "socks5://127.0.0.1:1080"\n`,
        "tunnel.js": `import { forward } from "${ROOT}tests/support/tunnel.js";
          forward({ hostname: "127.0.0.1", port: 1080 }, { transport: "unix", path: Deno.args[0] });
          Deno.serve({ hostname: "127.0.0.1", port: 5432 }, () => new Response("local"));`,
      });
      using listener = Deno.listen({ transport: "unix", path: folder.at("uplink") });
      (async () => {
        for await (const near of listener) {
          Deno.connect({ hostname: "127.0.0.1", port: link.uplink.port })
            .then((far) =>
              bridge(near, far).finally(() => [near, far].forEach((end) => end[Symbol.dispose]()))
            );
        }
      })().catch(() => {});
      await using space = new Started([
        ...["unshare", "-nm", "sh", "-ec", SET_UP, folder.path],
        ...[Deno.execPath(), "run", "-A", folder.at("tunnel.js"), folder.at("uplink")],
      ]);
      await space.waitFor(/Listening/);
      const inside = ["nsenter", "-t", `${space.pid}`, "-n", "-m"];
      const asRoot = (...command) => run([...inside, ...command]);
      const asApp = (...command) => run([...inside, ...AS_THE_APP, ...command], { check: false });
      const left = async () =>
        Number(/packets (\d+)/.exec((await asRoot("nft", "list table inet watch")).stdout)[1]);

      await asApp("bash", "-c", ESCAPES);
      const unconfined = await left();
      ok(unconfined >= 7);
      folder.write("rules.nft", (await onionhost(["gateway", "--print-rules", APP_USER])).stdout);
      for (let load = 0; load < 2; load++) await asRoot("nft", "-f", folder.at("rules.nft"));

      const command = ["gateway", "--data-dir", folder.at("data"), "--torrc", link.torrc];
      await using gateway = new Started([...inside, ...PROGRAM, ...command], { env: SAFE_ENV });
      await gateway.waitFor(/is ready/, 200);
      match(gateway.stderr, /through their proxy/);
      const pages = (...options) =>
        asApp("curl", "-sSm", "90", ...options, `http://${site.address}/`);
      equal((await pages()).stdout, "home");
      equal((await pages("--socks5-hostname", "127.0.0.1:9060")).stdout, "home");
      match((await asApp("getent", "ahostsv4", site.address)).stdout, /^127\.(19[2-9]|2\d\d)\./);
      await asApp("bash", "-c", ESCAPES);
      doesNotMatch(gateway.stderr, /Restarting/);
      const second = await onionhost(["gateway", "--data-dir", folder.at("b")], {
        program: [...inside, ...PROGRAM],
      });
      failed(second, 1, /port 9060.*--socks-port/);

      // A mail server or a proxy on loopback would be a way out too.
      notEqual((await asApp("curl", "-s", "127.0.0.1:5432")).code, 0);
      await asRoot("nft", "add element inet onionhost_gateway_65534 local_ports { 5432 }");
      equal((await asApp("curl", "-s", "127.0.0.1:5432")).stdout, "local");
      await using app = new Started([
        ...inside,
        ...AS_THE_APP,
        "python3",
        "-um",
        "http.server",
        "-d",
        "/usr",
        "-b",
        "127.0.0.1",
        "3000",
      ]);
      await app.waitFor(/Serving/);
      match((await asRoot("curl", "-sS", "--noproxy", "*", "127.0.0.1:3000")).stdout, /share/);

      const { stdout: tor } = await run([
        "cat",
        `/proc/${gateway.pid}/task/${gateway.pid}/children`,
      ]);
      Deno.kill(Number(tor), "SIGKILL");
      await until(() => gateway.stderr.match(/is ready/g).length === 2, { seconds: 200 });
      equal((await pages()).stdout, "home");

      equal((await gateway.stop()).code, 0);
      notEqual((await pages()).code, 0);
      await asApp("bash", "-c", ESCAPES);
      equal(await left(), unconfined);
    },
  };
}

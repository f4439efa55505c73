import { bridgeRedactor } from "../../lib/tor/config/bridges.ts";
import { readExtraTorrc } from "../../lib/tor/config/extra_torrc.ts";
import { listOptions } from "../../lib/tor/process/program.ts";
import { formatTorrc } from "../../lib/tor/config/torrc_syntax.ts";
import {
  deepEqual,
  doesNotMatch,
  equal,
  failed,
  includes,
  match,
  ok,
  throws,
} from "../support/check.js";
import { onionhost, serve } from "../support/program.js";
import { exists, needing, run, tempFolder, which } from "../support/system.js";

const optionNames = await listOptions({ path: "tor" });
const FINGERPRINT = "0123456789ABCDEF0123456789ABCDEF01234567";
const CERT = "Qm9ndXM".repeat(10);
const OBFS4 = `obfs4 192.0.2.7:443 ${FINGERPRINT} cert=${CERT} iat-mode=0`;

function read(text, route = {}) {
  using folder = tempFolder({ torrc: text });
  return readExtraTorrc(folder.at("torrc"), { route: { bridges: [], ...route }, optionNames });
}

/** The options as tor understands them. */
async function dump(text) {
  const args = ["-f", "-", "--defaults-torrc", "/none", "--quiet", "--dump-config", "short"];
  return (await run(["tor", ...args], { input: text })).stdout;
}

/** Starts with these lines, and gives the status with the options that tor was given. */
async function started(lines, settings) {
  using folder = tempFolder({ torrc: `DisableNetwork 1\n${lines}\n` });
  await using server = await serve({}, { torrc: folder.at("torrc"), settings });
  const status = await server.statusWhen(({ tor }) => /DisableNetwork/.test(tor.reason));
  return { ...status, given: server.folder.read("data/runtime/tor/torrc") };
}

async function doctor(lines, { args = [], programs = {} } = {}) {
  using folder = tempFolder({ "site/index.html": "", torrc: `DisableNetwork 1\n${lines}\n` });
  for (const [name, body] of Object.entries(programs)) {
    folder.write(`bin/${name}`, `#!/bin/sh\n${body}\n`);
    Deno.chmodSync(folder.at("bin", name), 0o755);
  }
  const where = ["--serve", folder.at("site"), "--data-dir", folder.at("data")];
  return await onionhost(["doctor", ...where, "--port=0", "--torrc", folder.at("torrc"), ...args], {
    env: { PATH: `${folder.at("bin")}:${Deno.env.get("PATH")}` },
  });
}

Deno.test("harmless lines mean to tor what they meant before we wrote them anew", async () => {
  for (
    const text of [
      "ExcludeNodes {us},\\\n# a comment in between\n  {gb}\nstrictnode 1",
      'ContactInfo "a \\"b\\" # c \\x41\\101\\t é" # a comment\n\n\t  NumCPU\t2  ',
      "ContactInfo a # b \\\nConnectionPadding 1",
      "ContactInfo a \\\nORPort 9001",
      "Nickname\\\nabc\n+LongLivedPorts 80\nMaxConn 500\nExitRelay 0\nBridgeRelay 0",
      "ReachableAddresses *:80\n/ReachableAddresses\nReachableAddresses *:443",
      "ClientPreferIPv6ORPort 1\nOutboundBindAddress 127.0.0.1\nSandbox 0\nHiddenServiceStatistics 0",
      "HTTPSProxy 127.0.0.1:9\nSocksPolicy reject *\nBandwidthRate 1 MB\nBandwidthBurst 2 MB",
    ]
  ) {
    const wanted = await dump(`${text}\n`);
    ok(wanted.length > 0);
    equal(await dump(formatTorrc(read(text).options)), wanted, text);
  }
});

Deno.test("no spelling of a listener or a relay option gets through", () => {
  const listeners = optionNames.filter((name) => /Port$/.test(name) && !/^ClientPrefer/.test(name));
  ok(["ORPort", "TransPort", "__DNSPort", "MetricsPort"].every((name) => listeners.includes(name)));
  const relays = ["BridgeRelay", "ExitRelay", "AuthoritativeDirectory", "V3AuthoritativeDirectory"];
  for (const name of [...listeners, ...relays, "ControlSocket", "ServerTransportPlugin"]) {
    for (
      const line of [
        `${name} 1`,
        `+${name.toUpperCase()} 1`,
        ` \t${name.toLowerCase()}\t"\\x31"`,
        `${name}\\\n1`,
        `${name} 0\\\n1`,
        `Nickname a\\\n\n\v${name} 1`,
      ]
    ) throws(() => read(line), /Remove this line/, line);
  }
  for (
    const line of ["ORP 1", "transpor 1", "BridgeAuthoritativeDirectory 1", "DirBindAddress a"]
  ) {
    throws(() => read(line), /Remove this line/, line);
  }
  for (const name of listeners) deepEqual(read(`${name} 0\n/${name}`).options, []);
});

Deno.test("what would take tor out of our hands is refused by name", () => {
  for (
    const [line, message] of [
      ["Sandbox 1", /torrc:1: Sandbox ends tor/],
      ["\n# x\n__ReloadTorrcOnSIGHUP 0", /torrc:3: __ReloadTorrcOnSIGHUP is set by onionhost/],
      ["PublishHidServ 0", /PublishHidServDescriptors is set by/],
      ["HiddenServiceSingleHop 1", /HiddenServiceSingleHopMode is set by/],
      ["%include /etc/tor", /put the included lines in this file/],
      ['ContactInfo "a', /quotes are not closed/],
      ['GeoIPFile "C:\\tor\\geoip"', /backslashes doubled/],
      ["ORPort=9001", /a space, and its value/],
    ]
  ) throws(() => read(line), message);
});

Deno.test("no line gets round a bridge or the proxy", async () => {
  const route = { bridges: ["192.0.2.1:1"], proxy: "socks5://127.0.0.1:9" };
  for (const line of ["UseBridges 0", "usebr 0", 'UseBridges "0\\x001"']) {
    throws(() => read(line, route), /around the bridges/);
    throws(() => read(`${line}\nBridge 192.0.2.1:1`), /around the bridges/);
  }
  throws(() => read("Socks4Proxy 127.0.0.1:1", route), /the place of tor\.proxy/);
  const { given } = await started("/UseBridges\nUseBridges\n/Bridge\n/Socks5Proxy", {
    "tor.bridges": route.bridges,
    "tor.proxy": route.proxy,
  });
  match(await dump(given), /^Bridge 192\.0\.2\.1:1$[^]*^Socks5Proxy 127[^]*^UseBridges 1$/m);
  match(await dump((await started("bridge 192.0.2.1:1")).given), /^UseBridges 1$/m);
});

Deno.test("a HiddenServiceDir names the import, and the refused start makes no key", async () => {
  using folder = tempFolder({
    "site/": "",
    torrc: "DisableNetwork 1\nHiddenServiceDir /a b/blog\n",
  });
  for (const binary of ["tor", folder.at("none")]) {
    failed(
      await onionhost([
        ...["--serve", folder.at("site"), "--data-dir", folder.at("data"), "--port=0"],
        ...["--torrc", folder.at("torrc"), "-o", `tor.binary=${binary}`],
      ]),
      1,
      /torrc:2: .*onionhost keys import '\/a b\/blog'/,
    );
    ok(!exists(folder.at("data/keys/onion")));
  }
});

Deno.test("the introduction limit never keeps the puzzle from starting in silence", async () => {
  const limit = async (lines, settings) => {
    const { tor: { defences }, problems, given } = await started(lines, settings);
    const isOn = given.match(/IntroDoSDefense "(\d)"/g).map((line) => line.includes("1"));
    deepEqual(isOn, [defences.intro_rate_limit]);
    return [
      defences.proof_of_work,
      ...isOn,
      /RatePerSec "(\d+)"/.exec(given)?.[1],
      problems.length,
    ];
  };
  deepEqual(await limit(""), [true, false, undefined, 0]);
  deepEqual(await limit("", { "tor.proof_of_work": false }), [false, true, undefined, 0]);
  deepEqual(await limit("HiddenServiceEnableIntroDoSDefense 1"), [true, true, "1000", 0]);
  deepEqual(await limit("HiddenServiceEnableIntroDoSRatePerSec 25"), [true, true, "25", 1]);
});

Deno.test("doctor finds what would keep a bridge from working", needing("obfs4proxy"), async () => {
  includes(await doctor(`Bridge ${OBFS4}`), { code: 0, stdout: /only through 1 bridge/ });
  const offering = (name) => `echo VERSION 1; echo CMETHOD ${name} socks5 127.0.0.1:1; cat`;
  const conjure = "Bridge conjure 192.0.2.7:80 url=https://registration.example/api";
  equal((await doctor(conjure, { programs: { "conjure-client": offering("conjure") } })).code, 0);
  for (
    const [lines, message, options] of [
      [`Bridge ${OBFS4.slice(0, -30)}`, /bridge 1 lacks a cert=/],
      ["", /bridge 1 lacks iat-mode/, { args: ["-o", `tor.bridges=${OBFS4.slice(0, -1)}`] }],
      [`Bridge ${OBFS4}\nBridge 192.0.2.7:443`, /bridge 1 has the address of bridge 2/],
      ["Bridge meek_lite 192.0.2.7:80 front=a.example", /bridge 1 lacks url=/],
      [conjure, /need a transport program: conjure-client/],
      [conjure, /does not offer/, { programs: { "conjure-client": "exit 1" } }],
      [`${conjure}\nClientTransportPlugin conjure exec ${which("obfs4proxy")}`, /does not offer/],
      [`Bridge ${OBFS4}\nClientTransportPlugin obfs4 exec /none`, /"\/none" cannot carry/],
      [`Bridge 192.0.2.7:443 ${FINGERPRINT.slice(5)}`, /tor rejects/],
    ]
  ) {
    const report = await doctor(lines, options);
    includes(report, { code: 1, stdout: message });
    doesNotMatch(report.stdout, /192\.0\.2\.7|89ABCDEF|Qm9ndXM/);
  }
});

Deno.test("tor's words lose whatever names a bridge", () => {
  const redact = bridgeRedactor([OBFS4, "webtunnel [2001:db8::1]:443 url=https://a.example/door"]);
  for (
    const line of [
      `1 connections to host ${FINGERPRINT} at 192.0.2.7:443`,
      `new bridge descriptor 'Hideout' (fresh): $${FINGERPRINT}~Hideout [${
        CERT.slice(0, 43)
      }] at 198.51.100.9 and [2001:db8::9]`,
      `Managed proxy: dial a.example failed for https://a.example/door, cert=${CERT}`,
    ]
  ) doesNotMatch(redact(line), /192\.|198\.|db8|ABCDEF|Hideout|Qm9|a\.example|door/);
  equal(redact("Bootstrapped 5% (conn): Connecting"), "Bootstrapped 5% (conn): Connecting");
});

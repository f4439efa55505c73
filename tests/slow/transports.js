/** Old programs, and the lines that Tor Browser ships today. */

import { doesNotMatch, equal, failed, includes, match, ok } from "../support/check.js";
import { OFFLINE_TORRC, onionhost, serve, settingsToArgs } from "../support/program.js";
import { needing, Started, tempFolder, until, which } from "../support/system.js";

const SNOWFLAKE = "snowflake 192.0.2.3:80 url=https://broker.example/ " +
  "fronts=front.example,other.example ice=stun:127.0.0.1:9 utls-imitate=hellorandomizedalpn";
const MEEK =
  "meek_lite 192.0.2.20:80 targets=https://a.example|b.example+c.example,https://d.example|e.example";

function withPrograms(programs) {
  const folder = tempFolder({ "site/": "" });
  for (const [name, script] of Object.entries(programs)) {
    folder.write(`bin/${name}`, `#!/bin/sh\n${script}\n`);
    Deno.chmodSync(folder.at("bin", name), 0o755);
  }
  return Object.assign(folder, { env: { PATH: `${folder.at("bin")}:${Deno.env.get("PATH")}` } });
}

async function command(words, settings, programs = {}) {
  using folder = withPrograms(programs);
  const where = ["--serve", folder.at("site"), "--data-dir", folder.at("data"), "--port=0"];
  return await onionhost([...words, ...where, ...settingsToArgs(settings)], { env: folder.env });
}

async function torrcFor(bridge, programs = {}) {
  using folder = withPrograms(programs);
  const settings = { "tor.bridges": bridge };
  await using server = await serve({}, { torrc: OFFLINE_TORRC, settings, env: folder.env });
  await server.statusWhen(({ tor }) => tor.pid);
  return server.folder.read("data/runtime/tor/torrc");
}

Deno.test(
  "Debian's Snowflake client asks for the front, and never the broker",
  needing("snowflake-client", "unshare"),
  async () => {
    const line = /^Bridge "?(snowflake [^"\n]*)/m.exec(await torrcFor(SNOWFLAKE))[1];
    // With no network the client's first lookup fails, and it says which name that was.
    using folder = tempFolder({
      torrc: `UseBridges 1\nSocksPort 0\nSafeLogging 0\nBridge ${line}\n` +
        `ClientTransportPlugin snowflake exec ${
          which("snowflake-client")
        } -unsafe-logging -log log`,
    });
    await using tor = new Started([
      ...["unshare", "-rn", "sh", "-c", 'ip link set lo up; exec "$@"', "-", "tor", "-f", "torrc"],
      ...["--defaults-torrc", "none", "--DataDirectory", folder.at("data")],
    ], { cwd: folder.path });
    await until(() => /lookup \S+\.example/.test(tor.output), { explain: () => tor.output });
    equal(/lookup (\S+\.example)/.exec(tor.output)[1], "front.example");
  },
);

Deno.test(
  "lyrebird is preferred, and gets the line as it is",
  needing("snowflake-client"),
  async () => {
    const torrc = await torrcFor(SNOWFLAKE, { lyrebird: "cat" });
    ok(torrc.includes(SNOWFLAKE));
    match(torrc, /snowflake exec \S+lyrebird/);
  },
);

Deno.test(
  "obfs4proxy gets a meek line's first target, and doctor says what it lacks",
  needing("obfs4proxy"),
  async () => {
    match(
      await torrcFor(MEEK),
      /meek_lite 192.0.2.20:80 url=https:..a.example front=b.example"?$/m,
    );
    const report = await command(["doctor"], { "tor.bridges": `${MEEK} utls=HelloRandomizedALPN` });
    includes(report, {
      code: 0,
      stdout: /WARN .*obfs4proxy" cannot do the utls= of bridge 1.*lyrebird/,
    });
    doesNotMatch(report.stdout, /\.example/);
  },
);

Deno.test("a bridge that would be seen is refused", needing("snowflake-client"), async () => {
  const byQueue = "snowflake 192.0.2.3:80 sqsqueue=https://queue.example/a sqscreds=abc";
  failed(
    await command([], { "tor.bridges": byQueue }),
    1,
    /would ignore the sqsqueue= of bridge 1/,
  );
  const imitating = "webtunnel [2001:db8::1]:443 url=https://a.example/b sni-imitation=c.example";
  failed(
    await command([], { "tor.bridges": imitating }, { "webtunnel-client": "cat" }),
    1,
    /would ignore the sni-imitation=/,
  );
  failed(
    await command([], { "tor.bridges": SNOWFLAKE, "tor.proxy": "socks5://127.0.0.1:9" }),
    1,
    /cannot connect through the proxy/,
  );
});

Deno.test("tor 0.4.8 starts, with a problem that says how to get a newer one", async () => {
  const old = `[ "$1" = --version ] && echo "Tor version 0.4.8.17." || exec ${which("tor")} "$@"`;
  const advice = /0\.4\.8\.17 is being shut out.*torproject\.org/;
  match((await command(["doctor"], {}, { tor: old })).stdout, advice);
  using folder = withPrograms({ tor: old });
  await using server = await serve({}, { torrc: OFFLINE_TORRC, env: folder.env });
  match(`${(await server.statusWhen(({ tor }) => tor.pid)).problems}`, advice);
});

Deno.test("a stand-in for tor that never exits hangs nothing", async () => {
  const standIn = '[ "$1" = --version ] && echo "Tor version 0.4.9.11." && exit; sleep 14; sleep 1';
  const [doctor, start] = await Promise.all([
    command(["doctor"], {}, { tor: standIn }),
    command(["--onion-only"], {}, { tor: standIn }),
  ]);
  includes(doctor, { code: 1, stdout: /did not answer .* in 10 s.*--tor-control/ });
  failed(start, 1, /did not answer/);
});

/** `onionhost share` over Tor, on circuits that carry 300 kB/s. */

import { deepEqual, equal, match, ok } from "../support/check.js";
import { Firefox, NO_SCRIPTS } from "../support/firefox.js";
import { Client } from "../support/http.js";
import { onionhost, PROGRAM, SAFE_ENV } from "../support/program.js";
import { seeded } from "../support/random.js";
import { slowCircuit } from "../support/slow_circuit.js";
import { exists, run, Started, tempFolder, until } from "../support/system.js";

export function sendingScenarios(network) {
  const files = { "papers/a.bin": seeded(1).bytes(2e6), "papers/b/ü.bin": seeded(2).bytes(1e6) };
  async function share(folder, name, ...args) {
    const sender = new Started([
      ...PROGRAM,
      "share",
      folder.at(name),
      "--torrc",
      network.torrc,
      ...args,
    ], { env: SAFE_ENV });
    const lines = args.includes("--public") ? /^http:\/\/(\S+)\n/ : /^http:\/\/(\S+)\n(\w{52})\n/;
    const [, address, key] = await sender.waitFor(lines, 180).catch(async (error) => {
      await sender.stop();
      throw error;
    });
    return Object.assign(sender, { address, key });
  }
  const slowCurl = (args, circuit) =>
    network.visitor.curl(["--limit-rate", "300k", ...args], { circuit, seconds: 120 });

  return {
    async "Firefox with scripts off gets a folder whole, and confirms"() {
      using folder = tempFolder({ ...files, "saved/": "" });
      await using sender = await share(folder, "papers");
      await using reader = await network.newVisitor({
        keys: [`${sender.address.slice(0, 56)}:descriptor:x25519:${sender.key}`],
      });
      await using firefox = await Firefox.start({
        ...slowCircuit((host) => reader.connect(host), {
          roundTripMs: 200,
          bytesPerSecond: 300_000,
        }),
        preferences: {
          ...NO_SCRIPTS,
          "browser.download.folderList": 2,
          "browser.download.dir": folder.at("saved"),
        },
      });
      await firefox.open(`http://${sender.address}/`);
      await firefox.click("button");
      const saved = folder.at("saved/papers.zip");
      await until(() => exists(saved) && Deno.statSync(saved).size > 3e6, { seconds: 120 });
      await run(["unzip", "-q", saved], { cwd: folder.at("saved"), env: { LC_ALL: "C.UTF-8" } });
      for (const name in files) deepEqual(Deno.readFileSync(folder.at("saved", name)), files[name]);
      await firefox.click("button");
      await firefox.showing(/Thank you/);
      equal((await sender.ended).code, 0);
      match(sender.stderr, /delivered and confirmed/);
    },

    async "of three readers one gets a share, and resumes it on another circuit"() {
      using folder = tempFolder(files);
      await using sender = await share(folder, "papers/a.bin", "--public");
      const url = `http://${sender.address}/`;
      const taking = ["-d", "", "-o", "/dev/null", "-w", "%{http_code} %{redirect_url}", url];
      const outcomes =
        (await Promise.all(["a", "b", "c"].map((circuit) => slowCurl(taking, circuit)))).map((
          { stdout },
        ) => stdout.split(" ")).sort();
      deepEqual(outcomes.map(([status]) => status), ["303", "409", "409"]);
      const ticket = outcomes[0][1];
      {
        using client = new Client(await network.visitor.connect(sender.address, "a"));
        await client.ask(new URL(ticket).pathname);
        await client.head();
        folder.write("got", await client.take(666_666));
      }
      equal((await slowCurl(["-C", "-", "-o", folder.at("got"), ticket], "another")).code, 0);
      deepEqual(Deno.readFileSync(folder.at("got")), files["papers/a.bin"]);
      await sender.waitFor(/has been sent all/);
      equal((await sender.stop()).code, 0);
      match(sender.stderr, /sent, not confirmed/);
    },

    async "fetch takes a share, and one that nobody takes is not delivered"() {
      using folder = tempFolder(files);
      await using sender = await share(folder, "papers");
      folder.write("key", sender.key);
      const fetching = [
        "fetch",
        sender.address,
        "--key-file",
        folder.at("key"),
        "--torrc",
        network.torrc,
      ];
      const { stderr } = await onionhost([...fetching, "--output", folder.at("got.zip")]);
      match(stderr, /The sender knows/);
      await run(["unzip", "-tq", folder.at("got.zip")]);
      equal((await sender.ended).code, 0);
      match(sender.stderr, /delivered and confirmed/);
      ok(!sender.stderr.includes(sender.key) && !sender.stderr.includes(sender.address));

      const unread = await onionhost([
        "share",
        folder.at("papers"),
        "--torrc",
        network.torrc,
        "--stop-after",
        "3s",
      ]);
      deepEqual([unread.code, /not delivered/.test(unread.stderr)], [1, true]);
    },
  };
}

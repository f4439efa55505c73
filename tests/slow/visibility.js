/** Faults that only a visit, or the lack of an answer, can show; and a flood. */

import { torClient } from "../../lib/mod.ts";
import { equal, includes, match, ok } from "../support/check.js";
import { TorNetwork } from "../support/network.js";
import { publish, visit, visitAfresh } from "../support/onion.js";
import { onionhost } from "../support/program.js";
import { sleep, tempFolder, until } from "../support/system.js";
import { SITE } from "./enduring.js";

export function visibilityScenarios(network) {
  return {
    async "directories that are all dead"() {
      await using own = await TorNetwork.start({ directories: 3 });
      using way = own.likePublic();
      await using server = await publish(own, SITE, way.options());
      for (const { tor } of own.directories) await tor.stop("SIGKILL");
      // A new process uploads now, where the old one might not for minutes.
      Deno.kill((await server.status()).tor.pid, "SIGTERM");
      await server.statusWhen(({ tor }) => tor.state === "publishing", 60);
      const { tor } = await server.statusWhen(({ tor }) => tor.state !== "publishing", 300);
      includes(tor, { state: "degraded", reason: /no directory answers/, restarts: 1 });
    },

    async "the self-check sees a second machine that publishes the same key"() {
      using way = network.likePublic();
      await using first = await publish(network, SITE, way.options({ "tor.self_check_mins": 1 }));
      await first.statusWhen(({ tor }) => tor.self_check.ok, 120);
      const prepare = (folder) =>
        onionhost([
          ...["keys", "import", first.folder.at("data/keys/onion")],
          ...["--data-dir", folder.at("data")],
        ]);
      await using second = await publish(network, { "index.html": "other" }, { prepare });
      const { tor } = await until(async () => {
        const status = await first.status();
        if (/self-check/.test(status.tor.reason)) return status;
        // Whoever uploaded last is the one that visitors get, and the first uploads now and then.
        if ((await visitAfresh(network, first.address).catch(() => ({}))).text === "home") {
          Deno.kill((await second.ready()).tor.pid, "SIGTERM");
        }
      }, { seconds: 400, every: 10_000, explain: () => first.stderr });
      includes(tor, { state: "degraded", reason: /Another machine|does not lead/, restarts: 0 });
    },

    async "a client works after its tor went dormant"() {
      await using server = await publish(network, SITE);
      using folder = tempFolder({ "runtime/client/runtime/tor/state": "Dormant 1\n" });
      await using tor = await torClient({ torrc: network.torrc, dataDir: folder.path });
      equal(await (await tor.fetch(`http://${server.address}/`)).text(), "home");
    },

    /** Two cores cannot make 250 introductions a second, so the queue is given a rate of 2. */
    async "a flood of introductions raises the effort, lets a visitor in, and costs no restart"() {
      using logs = tempFolder({ rend: "" });
      using way = network.likePublic([
        ...["HiddenServicePoWQueueRate 2", "HiddenServicePoWQueueBurst 20"],
        `Log [rend]debug file ${logs.at("rend")}`,
      ]);
      const startedAt = performance.now();
      await using server = await publish(network, SITE, way.options());
      await using flooder = await network.newVisitor();
      // tor looks at its queue every 300 s.
      await sleep(startedAt + 275_000 - performance.now());
      (await visit(flooder, server.address))[Symbol.dispose]();
      const hasEffort = () => /Recalculated suggested effort: [1-9]/.test(logs.read("rend"));
      let sent = 0;
      const flood = async (isOver) => {
        for (; sent < 500 && !isOver(); await sleep(200)) {
          visit(flooder, server.address, `flood ${sent++}`)
            .then((client) => client[Symbol.dispose](), () => {});
        }
      };
      // tor notes a backlog only when more than it takes in one turn arrive together.
      way.uplink.latencyMs = 10_000;
      sleep(1000).then(() => way.uplink.latencyMs = 0);
      await flood(hasEffort);
      ok(hasEffort(), `no effort after ${sent} introductions`);
      let reply;
      const visiting = visitAfresh(network, server.address).then((got) => reply = got);
      await Promise.all([flood(() => reply), visiting]);
      equal(reply.text, "home");
      match(logs.read("rend"), /Enqueued rendezvous request with effort: [1-9]/);
      includes((await server.status()).tor, { restarts: 0 });
    },
  };
}

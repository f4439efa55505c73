/** A slow or flaky uplink. No scenario here may cost a restart, and with it the layer-2 guards. */

import { Buffer } from "node:buffer";
import { deepEqual, doesNotMatch, equal, includes, ok } from "../support/check.js";
import { publish, visit, visitAfresh } from "../support/onion.js";
import { serve } from "../support/program.js";
import { freePort, sleep, until } from "../support/system.js";
import { endure, SITE } from "./enduring.js";

export function linkScenarios(network) {
  const broken = (mode, cause) => async () => {
    using way = network.likePublic();
    way.uplink.setMode(mode);
    await using server = await serve(SITE, way.options());
    await endure(network, server, { cause, mend: () => way.uplink.setMode("open") });
  };
  /** Whatever `slow` does, there is no fault, and `ready` is true at the first try. */
  const merelySlow = (slow) => async () => {
    using way = network.likePublic();
    await using visitor = await network.newVisitor();
    slow(way.uplink);
    await using server = await serve(SITE, way.options());
    const { tor } = await server.ready(400);
    equal((await visitor.curl([`http://${tor.address}/`])).stdout, "home");
    equal(tor.restarts, 0);
    doesNotMatch(server.stderr, /not reachable/);
    ok(network.nodes.slice(0, 3).every(({ orPort }) => !way.uplink.asked.includes(orPort)));
  };

  return {
    async "a link that drops everything while TCP stays open"() {
      using way = network.likePublic();
      await using server = await publish(network, SITE, way.options());
      way.uplink.setMode("silent");
      await server.statusWhen(({ tor }) => tor.state === "degraded", 420);
      await endure(network, server, { cause: /./, mend: () => way.uplink.setMode("open") });
    },

    async "three outages of 45 s"() {
      using way = network.likePublic();
      await using server = await publish(network, SITE, way.options());
      for (let count = 0; count < 3; count++) {
        way.uplink.setMode("closed");
        const mend = () => sleep(25_000).then(() => way.uplink.setMode("open"));
        await endure(network, server, { cause: /cannot reach the Tor network/, mend });
      }
      equal((await server.status()).tor.restarts, 0);
    },

    "no network at the start": broken("closed", /cannot reach the Tor network/),
    "connections that open and say nothing": broken(
      "silent",
      /connections open, but no relay answers/,
    ),
    "a first hop that needs 80 s": merelySlow((uplink) => {
      uplink.connectMs = 80_000;
      sleep(100_000).then(() => uplink.connectMs = 0);
    }),
    "a slow first download, while one relay hangs up": merelySlow((uplink) => {
      uplink.rates.down = 600;
      uplink.hangsUpOn.add(network.nodes[3].orPort);
      sleep(70_000).then(() => uplink.rates.down = Infinity);
    }),
    "6 kB/s upstream": merelySlow((uplink) => uplink.rates.up = 6000),

    async "bridges that are all dead are named as the cause, and stay out of the log"() {
      using way = network.likePublic();
      const [ports, fingerprint] = [
        [freePort(), freePort()],
        Buffer.alloc(20, 0xab).toString("hex"),
      ];
      const bridges = [`127.0.0.1:${ports[0]} ${fingerprint}`, `127.0.0.1:${ports[1]}`];
      await using server = await serve(SITE, {
        torrc: way.torrc,
        settings: { "tor.bridges": bridges, "logging.level": "trace" },
      });
      const { tor } = await server.statusWhen(({ tor }) => /cannot reach/.test(tor.reason), 60);
      includes(tor, { reason: /the bridges do not answer/ });
      doesNotMatch(tor.reason, /set tor\.bridges/);
      await until(() => /tor: Problem bootstrapping.*\[hidden\]/.test(server.stderr), {
        seconds: 60,
      });
      doesNotMatch(server.stderr, new RegExp(`:${ports[0]}|:${ports[1]}|${fingerprint}`, "i"));
    },

    async "a torrc's own stream limit is the gate's too"() {
      using way = network.likePublic(["HiddenServiceMaxStreams 10"]);
      await using server = await publish(network, SITE, way.options());
      equal((await server.status()).tor.defences.max_streams_per_circuit, 10);
      await visitAfresh(network, server.address);
      using open = new DisposableStack();
      const statuses = [];
      for (let count = 0; count < 12; count++) {
        const client = open.use(await visit(network.visitor, server.address, "twelve"));
        statuses.push((await client.request("/")).status);
      }
      deepEqual(statuses, [...Array(10).fill(200), 429, 429]);
    },
  };
}

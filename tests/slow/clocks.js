/** A wrong clock, with no authority to ask. */

import { equal, includes, rejects } from "../support/check.js";
import { torWithClock } from "../support/faulty_tor.js";
import { publish, visitAfresh } from "../support/onion.js";
import { serve } from "../support/program.js";
import { until } from "../support/system.js";
import { endure, SITE } from "./enduring.js";

const [HOUR, DAY] = [3600, 86_400];

export function clockScenarios(network) {
  const wrongClock = (seconds, cause) => async () => {
    using way = network.likePublic();
    using tor = await torWithClock(seconds);
    await using server = await serve(SITE, way.options(tor.settings));
    const mend = async () => {
      const { address } = (await server.status()).tor;
      await rejects(visitAfresh(network, address), /SOCKS/);
      tor.shift(0);
    };
    await endure(network, server, { cause, mend });
  };

  return {
    "a clock that is 2 hours ahead": wrongClock(2 * HOUR + 60, /clock is about 2 hours ahead/),
    "a clock that is hours behind": wrongClock(-5 * HOUR, /clock is about 5 hours behind/),
    "a clock that is hours ahead": wrongClock(5 * HOUR, /clock is about 5 hours ahead/),
    "a clock that is a month behind": wrongClock(-30 * DAY, /clock/),
    "a clock that is a month ahead": wrongClock(30 * DAY, /clock/),

    async "a clock that jumps 3 hours ahead is a fault for the next tor too"() {
      using way = network.likePublic();
      using tor = await torWithClock(0);
      await using server = await publish(network, SITE, way.options(tor.settings));
      const cause = /clock is about 3 hours ahead/;
      tor.shift(3 * HOUR);
      const before = (await server.statusWhen(({ tor }) => cause.test(tor.reason), 60)).tor;
      includes(before, { state: "degraded", restarts: 0 });
      Deno.kill(before.pid, "SIGKILL");
      await server.statusWhen(({ tor }) => tor.pid && tor.pid !== before.pid);
      await endure(network, server, { cause, mend: () => tor.shift(0) });
      equal((await server.status()).tor.restarts, 1);
    },

    /** Directories refuse a descriptor that looks older than the one they hold. */
    async "descriptor uploads that all fail"() {
      // This network starts new descriptors every four minutes, and those would be accepted.
      await until(() => Math.abs(Date.now() / 1000 % 240 - 100) < 70, { seconds: 240, every: 500 });
      using way = network.likePublic();
      using tor = await torWithClock(55);
      await using server = await publish(network, SITE, way.options(tor.settings));
      tor.mend();
      Deno.kill((await server.status()).tor.pid, "SIGTERM");
      await endure(network, server, { cause: /every descriptor upload fails/, mend() {} });
    },
  };
}

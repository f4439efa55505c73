/** The main Tor path, on one private network. `tests/slow/` has the faults and the rest. */

import { libraryScenarios } from "../api/library_scenarios.js";
import { TorNetwork } from "../support/network.js";
import { together } from "../support/onion.js";
import { controlScenarios } from "./control_scenarios.js";
import { publishingScenarios } from "./publishing_scenarios.js";

Deno.test("on a private Tor network", async (test) => {
  await using network = await TorNetwork.start();
  await together(test, {
    ...publishingScenarios(network),
    ...libraryScenarios(network),
    ...controlScenarios(network),
  });
});

/** Publishing and visiting on the private network. */

import { Client } from "./http.js";
import { serve } from "./program.js";
import { sleep } from "./system.js";

/** Resolves once the site is published. */
export async function publish(network, files, options = {}) {
  const server = await serve(files, { torrc: network.torrc, ...options });
  try {
    return Object.assign(server, { address: (await server.ready()).tor.address });
  } catch (error) {
    await server[Symbol.asyncDispose]();
    throw error;
  }
}

/** An HTTP client on one stream to the onion. */
export async function visit(visitor, address, circuit) {
  return new Client(await visitor.connect(address, circuit));
}

/** One request through a new tor, which holds no descriptor or circuit from before. */
export async function visitAfresh(network, address, { keys, target = "/" } = {}) {
  await using visitor = await network.newVisitor({ keys });
  using client = await visit(visitor, address);
  return await client.request(target);
}

/**
 * Runs scenarios side by side as steps of one test, since they mostly wait. Their starts are spread
 * out, so that the tors do not all bootstrap at once. `$SCENARIOS` is a pattern to pick some by.
 */
export async function together(test, scenarios) {
  const wanted = new RegExp(Deno.env.get("SCENARIOS") ?? "");
  await Promise.all(
    Object.entries(scenarios).filter(([name]) => wanted.test(name)).map(
      async ([name, fn], index) => {
        await sleep(index * 1500);
        await test.step({
          name,
          fn,
          sanitizeOps: false,
          sanitizeResources: false,
          sanitizeExit: false,
        });
      },
    ),
  );
}

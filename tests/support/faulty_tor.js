/** The real tor, behind a script that gives it a fault. */

import { join } from "node:path";
import { ROOT, run, tempFolder } from "./system.js";

/** A tor that runs `before` first, for as long as the file `fault` is there. */
export function faultyTor(before) {
  const tools = tempFolder({ fault: "" });
  const isRealStart = `[ "$1" = -f ] && [ "$2" != - ]`;
  tools.write(
    "tor",
    `#!/bin/sh\nif [ -e ${
      tools.at("fault")
    } ] && ${isRealStart}; then ${before}; fi\nexec tor "$@"\n`,
  );
  Deno.chmodSync(tools.at("tor"), 0o755);
  return Object.assign(tools, {
    settings: { "tor.binary": tools.at("tor") },
    mend: () => Deno.removeSync(tools.at("fault")),
  });
}

/** A tor whose clock is `seconds` ahead, until `shift` says otherwise. */
export async function torWithClock(seconds) {
  const tor = faultyTor('export LD_PRELOAD="${0%/*}/shift.so" CLOCK_SHIFT_FILE="${0%/*}/fault"');
  const source = join(ROOT, "tests/support/clock_shift.c");
  await run(["cc", "-shared", "-fPIC", "-o", tor.at("shift.so"), source]);
  tor.shift = (next) => tor.write("fault", `${next}`);
  tor.shift(seconds);
  return tor;
}

/** The contract must fail when any one filter is taken out of a copy of the program. */

import { equal, match, ok } from "../support/check.js";
import { needing, ROOT, run, tempFolder } from "../support/system.js";

const LIST = "lib/filters/site_filters.ts";

Deno.test("the contract notices each missing filter", needing("nginx", "curl"), async (test) => {
  using copy = tempFolder();
  await run(["cp", "-r", "lib", "tests", "main.ts", "deno.json", copy.path], { cwd: ROOT });
  const source = copy.read(LIST);
  const lines = [...source.matchAll(/this\.(?:delivery|content) = \[\n([^]*?)\n {4}\];/g)]
    .flatMap(([, list]) => list.split("\n"));
  ok(lines.length >= 8);
  for (const line of lines) {
    await test.step(line.trim(), async () => {
      copy.write(LIST, source.replace(`${line}\n`, ""));
      const { code, stdout } = await run(
        [Deno.execPath(), "test", "-A", "--no-check", "--fail-fast", "tests/contract"],
        { cwd: copy.path, check: false },
      );
      equal(code, 1);
      match(stdout, /AssertionError/);
    });
  }
});

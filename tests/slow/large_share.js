/** A share that needs ZIP64. */

import { equal, match } from "../support/check.js";
import { Instance } from "../support/program.js";
import { needing, run, tempFolder } from "../support/system.js";

Deno.test("a ZIP goes past 4 GB", needing("unzip", "bsdtar", "python3", "curl"), async () => {
  using folder = tempFolder({ "d/a": "", "d/b": "beyond" });
  Deno.truncateSync(folder.at("d/a"), 2 ** 32 + 5);
  await using server = await Instance.start(["share", folder.at("d")], ["--no-tor"], {
    seconds: 180,
  });
  const script =
    `curl -sSfL --noproxy '*' -d '' "$0" | dd of=d.zip bs=1M iflag=fullblock conv=sparse status=none`;
  await run(["sh", "-c", script, server.url], { cwd: folder.path });
  const judge = async (...command) => (await run(command, { cwd: folder.path })).stdout;
  equal(await judge("unzip", "-p", "d.zip", "d/b"), "beyond");
  equal(await judge("bsdtar", "xOf", "d.zip", "d/b"), "beyond");
  match(await judge("python3", "-m", "zipfile", "-t", "d.zip"), /^Done testing/);
});

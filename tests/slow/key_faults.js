/** Key commands that are killed half way. */

import { generateIdentity } from "../../lib/onion/identity.ts";
import { loadAccess } from "../../lib/store/clients.ts";
import { loadIdentity, retiredFolders } from "../../lib/store/identities.ts";
import { readIdentity } from "../../lib/store/service_folder.ts";
import { torFiles, withData } from "../cli/key_fixtures.js";
import { includes, ok } from "../support/check.js";
import { onionhost, PROGRAM } from "../support/program.js";
import { needing } from "../support/system.js";

const other = await generateIdentity();

Deno.test(
  "kill -9 at each step of a key command leaves the old identity or the new, whole",
  needing("strace"),
  async () => {
    const commands = [["keys", "import", "in", "--replace"], ["keys", "new", "--replace"], [
      "keys",
      "destroy",
      "--yes",
    ]];
    for (const command of commands) {
      let kills = 0;
      for (const call of ["fsync", "/^rename"]) {
        for (let nth = 1;; nth++) {
          using folder = withData({
            ...torFiles("data/keys/onion", other),
            "data/keys/onion/private": "",
            ...torFiles("in"),
          });
          const strace = [
            "strace",
            "-o",
            "/dev/null",
            "-e",
            `inject=${call}:signal=KILL:when=${nth}`,
            ...PROGRAM,
          ];
          const { code } = await onionhost([...command, "--data-dir", "data"], {
            cwd: folder.path,
            program: strace,
          });
          const inForce = loadIdentity(folder.data)?.address;
          if (command[1] === "destroy") ok([other.address, undefined].includes(inForce));
          else {
            ok(inForce && loadAccess(folder.data).private);
            ok(
              [inForce, ...retiredFolders(folder.data).map((path) => readIdentity(path).address)]
                .includes(other.address),
            );
          }
          if (code === 0) break;
          kills++;
          if (inForce && call !== "fsync") {
            includes(
              await folder.command("keys", "new", "--replace"),
              { code: 0 },
            );
          }
        }
      }
      ok(kills >= 2, command.join(" "));
    }
  },
);

/** Runs Firefox in a network namespace, and joins two of its ports to Unix sockets in a folder. */

import { Started, until } from "./system.js";

export const PORTS = { socks: 9150, marionette: 2828 };

/** Passes bytes both ways until one side ends. */
export function bridge(left, right) {
  const pass = async (from, to) => {
    const room = new Uint8Array(65_536);
    for (let count; (count = await from.read(room)) !== null;) {
      for (let done = 0; done < count;) done += await to.write(room.subarray(done, count));
    }
  };
  return Promise.race([pass(left, right), pass(right, left)].map((way) => way.catch(() => {})));
}

export async function forward(from, to) {
  for await (const accepted of Deno.listen(from)) {
    (async () => {
      using near = accepted;
      using far = await Deno.connect(to);
      for (const end of [near, far]) end.setNoDelay?.(true);
      await bridge(near, far);
    })().catch(() => {});
  }
}

if (import.meta.main) {
  const [folder] = Deno.args;
  const unix = (name) => ({ transport: "unix", path: `${folder}/${name}` });
  const tcp = (name) => ({ hostname: "127.0.0.1", port: PORTS[name] });
  const firefox = new Started(["firefox-esr", "--headless", "--marionette", "--profile", folder]);
  Deno.addSignalListener("SIGTERM", () => firefox.signal("SIGTERM"));
  firefox.ended.then(() => Deno.exit());
  forward(tcp("socks"), unix("socks"));
  forward(unix("marionette"), tcp("marionette"));
  await until(() => /Marionette.*Listening/.test(firefox.output), { seconds: 90 });
  console.log("ready");
  for (const stream of ["stdout", "stderr"]) {
    let shown = firefox[stream].length;
    setInterval(() => {
      const end = firefox[stream].lastIndexOf("\n") + 1;
      if (end > shown) console.log(firefox[stream].slice(shown, shown = end));
    }, 50);
  }
}

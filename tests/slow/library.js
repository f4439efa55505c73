/** The library's limits, retries and counts. */

import zlib from "node:zlib";
import { serveOnion, torClient } from "../../lib/mod.ts";
import { deepEqual, equal, includes, match, ok, rejects } from "../support/check.js";
import { visit } from "../support/onion.js";
import { sleep, until } from "../support/system.js";

const TEXT = "a line of text\n".repeat(1000);

export function libraryLimitScenarios({ torrc, visitor }) {
  return {
    async "serveOnion compresses text, limits a handler's time, counts, and gives a grace"() {
      const errors = [];
      let [cancelled, isHolding] = [0, false];
      const endless = (type) =>
        new Response(
          new ReadableStream({
            start: (stream) => stream.enqueue(new TextEncoder().encode("data: 1\n\n")),
            cancel: () => void cancelled++,
          }),
          { headers: { "content-type": type } },
        );
      const routes = {
        "/": () => new Response(TEXT, { headers: { etag: '"a"' } }),
        "/image": () => new Response(TEXT, { headers: { "content-type": "image/png" } }),
        "/secret": () => new Response(TEXT, { headers: { "cache-control": "no-transform" } }),
        "/events": () => endless("text/event-stream"),
        "/stream": () => endless("text/plain"),
        "/who": ({ remoteAddr }) => Response.json(remoteAddr),
        "/late": () => sleep(10_500).then(() => endless("text/plain")),
        // Longer than the usual grace.
        "/held": () => (isHolding = true, sleep(7000).then(() => new Response("done"))),
      };
      await using onion = await serveOnion({
        torrc,
        compress: true,
        limits: { handlerTimeoutSecs: 10, idleTimeoutSecs: 5 },
        onError: (error) => errors.push(error.name),
      }, (request, info) => routes[new URL(request.url).pathname](info));
      await onion.published;
      const ask = async (target, coding = "gzip") => {
        using client = await visit(visitor, onion.address);
        return await client.request(target, { headers: { "accept-encoding": coding } });
      };
      for (
        const [coding, decode] of [["gzip", zlib.gunzipSync], ["br", zlib.brotliDecompressSync]]
      ) {
        const { headers, bytes } = await ask("/", coding);
        includes(headers, {
          "content-encoding": coding,
          "vary": "Accept-Encoding",
          // The handler's own tag would be the same on any other onion, so it is sealed.
          "etag": /^W\/"[\w-]{16,}~changed"$/,
        });
        equal(`${decode(bytes)}`, TEXT);
      }
      for (const call of [["/", null], ["/image"], ["/secret"]]) {
        equal((await ask(...call)).text, TEXT);
      }
      for (const [target, coding] of [["/events", undefined], ["/stream", "gzip"]]) {
        using client = await visit(visitor, onion.address);
        await client.ask(target, { headers: { "accept-encoding": "gzip" } });
        equal((await client.head()).headers["content-encoding"], coding);
        await client.take(5);
        includes(onion.stats, { circuits: 1 });
      }
      await until(() => cancelled === 2);
      match(JSON.parse((await ask("/who", null)).text).hostname, /^fc00:dead:beef:4dad:/);

      equal((await ask("/late")).status, 504);
      await until(() => cancelled === 3);
      deepEqual(errors, ["TimeoutError"]);
      includes(onion.stats, { requests: 9, errors: 1 });
      ok(onion.stats.bytesSent > 3 * TEXT.length);

      const held = ask("/held", null);
      await until(() => isHolding);
      await onion.shutdown({ graceSecs: 30 });
      equal((await held).text, "done");
    },

    async "torClient retries chosen statuses, keeps to a rate, and stops asking a failing host"() {
      const arrivals = [];
      let answer = () => new Response("ok");
      await using onion = await serveOnion(
        { torrc },
        () => answer(arrivals.push(performance.now())),
      );
      await onion.published;
      const url = `http://${onion.address}/`;
      const status = (code, headers) => new Response("no", { status: code, headers });
      const statusOf = async (tor, init) => {
        const response = await tor.fetch(url, init);
        return await response.text(), response.status;
      };
      const events = [];
      await using tor = await torClient({
        torrc,
        retryStatuses: [429],
        onEvent: (one) => events.push(one),
      });
      answer = (count) => count === 1 ? status(429, { "retry-after": "2" }) : status(200);
      equal(await statusOf(tor), 200);
      ok(arrivals[1] - arrivals[0] >= 1990);
      deepEqual(events.map(({ type, id, status, delayMs }) => [type, id, status, delayMs]), [
        ["request", 1, undefined, undefined],
        ["retry", 1, 429, 2000],
        ["response", 1, 200, undefined],
      ]);
      for (
        const [reply, init, asked] of [
          [[429], {}, 3],
          [[429], { method: "POST" }, 1],
          [[503], {}, 1],
          [[429, { "retry-after": new Date(Date.now() + 86_400_000).toUTCString() }], {}, 1],
        ]
      ) {
        [arrivals.length, answer] = [0, () => status(...reply)];
        deepEqual([await statusOf(tor, init), arrivals.length], [reply[0], asked]);
      }
      await rejects(tor.fetch(url.replace(".onion", ".onion:81"), { method: "POST" }));
      includes(events.at(-1), { type: "failure", id: 6, method: "POST" });
      answer = () => new Response(new Blob(["x"]).stream(), { headers: { "content-length": "9" } });
      await rejects(statusOf(tor));
      includes(events.at(-1), { type: "failure", id: 7 });
      includes(tor.stats, { requests: 7, responses: 6, retries: 3, failures: 2, waiting: 0 });
      ok(tor.stats.bytesReceived >= 10);

      await using polite = await torClient({
        torrc,
        requestsPerSecond: 2,
        breaker: { failures: 2, cooldownMs: 3000 },
      });
      answer = () => status(200);
      await statusOf(polite);
      const startedAt = performance.now();
      await Promise.all(Array.from({ length: 5 }, () => statusOf(polite)));
      ok(arrivals.at(-1) - startedAt >= 1990);

      [arrivals.length, answer] = [0, () => status(500)];
      const outcomes = (count) =>
        Promise.all(
          Array.from({ length: count }, () => statusOf(polite).catch(({ code }) => code)),
        );
      deepEqual([await outcomes(2), await outcomes(1)], [[500, 500], ["breaker-open"]]);
      await rejects(polite.fetch(url.replace(".onion", ".onion:81"), { method: "POST" }), {
        code: "unreachable",
      });
      await sleep(3100);
      deepEqual([await outcomes(2), await outcomes(1)], [[500, "breaker-open"], ["breaker-open"]]);
      equal(arrivals.length, 3);
      answer = () => status(200);
      await sleep(3100);
      deepEqual([await outcomes(1), await outcomes(2)], [[200], [200, 200]]);
    },
  };
}

/** A handler for `serveOnion` that serves one file in ranges, at a rate for each circuit. */

import { sleep } from "./system.js";

const PIECE_BYTES = 16_384;

/** A test changes its fields to give it faults. `asked` has a row for each request. */
export function rangeServer(bytes) {
  const freeAt = new Map();
  const server = {
    bytes,
    headers: { etag: '"one"' },
    takesRanges: true,
    heedsIfRange: true,
    rateOf: (_circuit) => Infinity,
    /** May answer in its place. */
    intercept: (_row, _info) => undefined,
    asked: [],
    sentBytes: 0,
    handler(request, info) {
      const { circuit } = info;
      const { bytes, headers } = server;
      const [range, condition] = ["range", "if-range"].map((name) => request.headers.get(name));
      const row = {
        circuit,
        range,
        condition,
        url: request.url,
        cookie: request.headers.get("cookie"),
      };
      server.asked.push(row);
      const instead = server.intercept(row, info);
      if (instead) return instead;
      const isCurrent = !condition || !server.heedsIfRange ||
        Object.values(headers).includes(condition);
      const [, from, to] = server.takesRanges && isCurrent && /(\d+)-(\d+)/.exec(range ?? "") || [];
      if (from >= bytes.length) return new Response(null, { status: 416 });
      let [position, end] = from ? [+from, Math.min(+to + 1, bytes.length)] : [0, bytes.length];
      const own = { ...headers, "content-length": end - position };
      if (from) own["content-range"] = `bytes ${position}-${end - 1}/${bytes.length}`;
      const body = new ReadableStream({
        async pull(controller) {
          if (position === end) return controller.close();
          const piece = bytes.subarray(position, position = Math.min(end, position + PIECE_BYTES));
          // A late timer must not cost throughput, so a circuit may be up to 20 ms behind.
          const due = Math.max(performance.now() - 20, freeAt.get(circuit) ?? 0) +
            1000 * piece.length / server.rateOf(circuit);
          freeAt.set(circuit, due);
          if (due > performance.now()) await sleep(due - performance.now());
          server.sentBytes += piece.length;
          controller.enqueue(piece);
        },
      }, { highWaterMark: 0 });
      return new Response(body, { status: from ? 206 : 200, headers: own });
    },
  };
  return server;
}

/** Load, medians, and the report that the benchmark prints. */

import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { request } from "../../tests/support/http.js";
import { run } from "../../tests/support/system.js";

export const PYTHON_DOCS = "/usr/share/doc/python3.11/html";
export const ROUNDS = 5;
const ROUND_SECONDS = 3;
const DECODERS = {
  gzip: zlib.gunzipSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
};

export function median(values) {
  return values.toSorted((left, right) => left - right)[values.length >> 1];
}

/** Takes a sample of each subject in turn, round after round, so that drift hits all alike. */
export async function interleaved(subjects, sample, rounds = ROUNDS) {
  const samples = subjects.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, subject] of subjects.entries()) samples[index].push(await sample(subject));
  }
  return samples;
}

/** Throws unless the reply is the file, and returns it. */
export async function checkedReply(server, target, { wanted, accept = null }) {
  const reply = await request(server.port, target, { headers: { "accept-encoding": accept } });
  const coding = reply.headers["content-encoding"];
  const body = coding ? DECODERS[coding](reply.bytes) : reply.bytes;
  if (reply.status !== 200 || !body.equals(Buffer.from(wanted))) {
    throw new Error(`${server.name} answered ${target} wrongly`);
  }
  return { ...reply, coding };
}

/** One round of wrk, which inherits the benchmark's core. A round with any error does not count. */
export async function wrk(url, { connections = 32, args = [], seconds = ROUND_SECONDS } = {}) {
  const { stdout } = await run([
    "wrk",
    "-t1",
    `-c${connections}`,
    `-d${seconds}s`,
    "--latency",
    "--timeout",
    "10s",
    ...args,
    url,
  ]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw errors at ${url}:\n${stdout}`);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(stdout);
  return {
    rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]),
    p99: p99 * { us: 0.001, ms: 1, s: 1000 }[unit],
  };
}

export function figure(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

/** The median, and half the range as a share of it. */
export function withSpread(values) {
  const spread = (Math.max(...values) - Math.min(...values)) / 2 / median(values);
  return values.length > 1
    ? `${figure(median(values))} ±${(100 * spread).toFixed(0)}%`
    : figure(values[0]);
}

export const report = {
  missed: [],
  row: (label, ...cells) =>
    console.log(`${label.padEnd(58)}${cells.map((cell) => String(cell).padStart(17)).join("")}`),
  target(label, { value, atLeast = -Infinity, below = Infinity }) {
    const holds = value >= atLeast && value < below;
    if (!holds) this.missed.push(label);
    this.row(
      `  ${label}`,
      figure(value),
      below === Infinity ? `floor ${atLeast}` : `under ${below}`,
      holds ? "holds" : "MISSED",
    );
  },
};

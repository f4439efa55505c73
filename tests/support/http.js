/**
 * A plain HTTP/1 client that sends exactly what it is given, and shares no code with the server.
 */

import { Buffer } from "node:buffer";
import net from "node:net";

export class Client {
  #socket;
  #buffer = Buffer.alloc(0);

  constructor(socket) {
    this.#socket = socket;
  }

  async send(text) {
    for (
      let rest = typeof text === "string" ? Buffer.from(text, "latin1") : text;
      rest.length > 0;
    ) {
      rest = rest.subarray(await this.#socket.write(rest));
    }
  }

  /** Sends a request. A header whose value is null is left out. */
  ask(target, { method = "GET", headers = {}, body = "" } = {}) {
    const lines = Object.entries({ host: "localhost", ...headers }).filter(([, value]) =>
      value !== null
    );
    return this.send(
      `${method} ${target} HTTP/1.1\r\n${
        lines.map((line) => `${line.join(": ")}\r\n`).join("")
      }\r\n${body}`,
    );
  }

  async request(target, options) {
    await this.ask(target, options);
    return await this.reply(options?.method);
  }

  async head() {
    const [first, ...lines] = (await this.#through("\r\n\r\n")).split("\r\n");
    /** @type {Record<string, string>} */
    const headers = {};
    for (const [, name, value] of lines.map((line) => /^([^:]+): ?(.*)$/s.exec(line))) {
      const key = name.toLowerCase();
      headers[key] = key in headers ? `${headers[key]}, ${value}` : value;
    }
    return { status: Number(first.split(" ")[1]), headers };
  }

  async reply(method = "GET") {
    const { status, headers } = await this.head();
    const pieces = [];
    if (method === "HEAD" || status < 200 || status === 204 || status === 304) {
      pieces.push(Buffer.alloc(0));
    } else if (headers["transfer-encoding"]) {
      for (let size = 1; size > 0; await this.take(2)) {
        pieces.push(await this.take(size = parseInt(await this.#through("\r\n"), 16)));
      }
    } else {
      pieces.push(
        headers["content-length"]
          ? await this.take(Number(headers["content-length"]))
          : await this.rest(),
      );
    }
    const bytes = Buffer.concat(pieces);
    return { status, headers, bytes, text: bytes.toString() };
  }

  async take(count) {
    const pieces = [];
    for (let left = count; left > 0; left -= pieces.at(-1).length) {
      if (this.#buffer.length === 0 && !await this.#fill(left)) {
        throw new Error("The connection ended early");
      }
      pieces.push(this.#buffer.subarray(0, left));
      this.#buffer = this.#buffer.subarray(left);
    }
    return Buffer.concat(pieces);
  }

  /** All that still comes until the server closes. */
  async rest() {
    const pieces = [];
    do {
      pieces.push(this.#buffer);
      this.#buffer = Buffer.alloc(0);
    } while (await this.#fill(Infinity));
    return Buffer.concat(pieces);
  }

  async #through(mark) {
    while (!this.#buffer.includes(mark)) {
      if (!await this.#fill(4096)) throw new Error("The connection ended early");
    }
    return (await this.take(this.#buffer.indexOf(mark) + mark.length)).toString("latin1").slice(
      0,
      -mark.length,
    );
  }

  async #fill(wanted) {
    const room = new Uint8Array(Math.min(wanted, 262_144));
    const count = await this.#socket.read(room).catch(() => null);
    if (count) this.#buffer = Buffer.concat([this.#buffer, room.subarray(0, count)]);
    return count !== null;
  }

  close() {
    this.#socket[Symbol.dispose]();
  }

  [Symbol.dispose]() {
    this.close();
  }
}

/** `from` is another loopback address, to look like another client. */
export async function connect(port, { from } = {}) {
  if (!from) return new Client(await Deno.connect({ hostname: "127.0.0.1", port }));
  const socket = net.connect({ host: "127.0.0.1", port, localAddress: from });
  await new Promise((resolve, reject) => socket.once("connect", resolve).on("error", reject));
  const incoming = socket[Symbol.asyncIterator]();
  let unread = new Uint8Array();
  return new Client({
    write: (bytes) => new Promise((resolve) => socket.write(bytes, () => resolve(bytes.length))),
    async read(room) {
      if (unread.length === 0) unread = (await incoming.next()).value ?? unread;
      const piece = unread.subarray(0, room.length);
      unread = unread.subarray(piece.length);
      room.set(piece);
      return piece.length || null;
    },
    [Symbol.dispose]: () => socket.destroy(),
  });
}

export async function request(port, target, options) {
  using client = await connect(port, options);
  return await client.request(target, options);
}

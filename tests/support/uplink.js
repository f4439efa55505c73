/**
 * A service's way to the network: a SOCKS5 and HTTP CONNECT proxy to loopback ports, which a test
 * can slow, cut or silence.
 */

import { Buffer } from "node:buffer";
import { freePort, sleep } from "./system.js";

export class Uplink {
  port = freePort();
  /** The ports that were asked for, and the credentials that were given. */
  asked = [];
  logins = new Set();
  /** Bytes a second towards the network and from it, for all connections together. */
  rates = { up: Infinity, down: Infinity };
  /** How long each byte takes to cross, each way. */
  latencyMs = 0;
  /** How long a new connection takes to open. */
  connectMs = 0;
  /** Connections to these ports are closed once they have opened. */
  hangsUpOn = new Set();
  #freeAt = { up: 0, down: 0 };
  #listener;
  #sockets = new Set();

  get url() {
    return `socks5://127.0.0.1:${this.port}`;
  }

  /**
   * "open" passes bytes, and "closed" refuses connections; a change to either ends those that are
   * open. "silent" keeps them open, takes new ones, and drops every byte.
   */
  setMode(mode) {
    this.mode = mode;
    if (mode !== "silent") {
      for (const socket of this.#sockets) socket[Symbol.dispose]();
      this.#sockets.clear();
    }
    if (mode === "closed") this.#listener?.close();
    this.#listener = mode === "closed" ? undefined : this.#listener ?? this.#listen();
    return this;
  }

  #listen() {
    const listener = Deno.listen({ hostname: "127.0.0.1", port: this.port });
    (async () => {
      for await (const socket of listener) {
        this.#sockets.add(socket);
        this.#serve(socket).catch(() => {}).finally(() => {
          if (this.#sockets.delete(socket)) socket[Symbol.dispose]();
        });
      }
    })().catch(() => {});
    return listener;
  }

  async #serve(socket) {
    const port = await this.#greet(socket);
    this.asked.push(port);
    if (this.hangsUpOn.has(port)) return;
    const opensAt = performance.now() + this.connectMs;
    while (performance.now() < opensAt && this.#sockets.has(socket)) await sleep(100);
    using relay = await Deno.connect({ hostname: "127.0.0.1", port });
    for (const end of [socket, relay]) end.setNoDelay(true);
    await Promise.race([this.#pass(socket, relay, "up"), this.#pass(relay, socket, "down")]);
  }

  /** Gives the port that is asked for. */
  async #greet(socket) {
    const read = async () => {
      const room = Buffer.alloc(1024);
      return room.subarray(0, await socket.read(room));
    };
    const first = await read();
    if (first[0] !== 5) {
      this.logins.add(atob(/Basic (\S+)/.exec(first)?.[1] ?? ""));
      await socket.write(Buffer.from("HTTP/1.0 200 OK\r\n\r\n"));
      return Number(/^CONNECT \S+:(\d+)/.exec(first)[1]);
    }
    const hasLogin = first.subarray(2).includes(2);
    await socket.write(Uint8Array.of(5, hasLogin ? 2 : 0));
    if (hasLogin) {
      const login = await read();
      this.logins.add(`${login.subarray(2, 2 + login[1])}:${login.subarray(3 + login[1])}`);
      await socket.write(Uint8Array.of(1, 0));
    }
    const wish = await read();
    await socket.write(Uint8Array.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    return wish.readUInt16BE(wish.length - 2);
  }

  async #pass(from, to, direction) {
    let delivered = Promise.resolve();
    while (true) {
      const rate = this.rates[direction];
      const room = new Uint8Array(Math.min(65_536, Math.ceil(rate / 20)));
      const count = await from.read(room);
      if (count === null) return await delivered;
      if (this.mode === "silent") continue;
      // A late timer must not cost throughput, so the link may be up to 20 ms behind.
      const startsAt = Math.max(performance.now() - 20, this.#freeAt[direction]);
      const sentAt = this.#freeAt[direction] = startsAt + 1000 * count / rate;
      const arrivesAt = Math.max(sentAt, performance.now()) + this.latencyMs;
      delivered = delivered.then(async () => {
        if (arrivesAt > performance.now()) await sleep(arrivesAt - performance.now());
        for (let done = 0; done < count;) done += await to.write(room.subarray(done, count));
      }).catch(() => {});
      if (sentAt > performance.now()) await sleep(sentAt - performance.now());
    }
  }

  [Symbol.dispose]() {
    this.setMode("closed");
  }
}

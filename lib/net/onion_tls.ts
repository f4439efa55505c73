/**
 * TLS for an onion's streams. `node:tls` seals the session tickets of all its servers with one key,
 * so a ticket from the local side would resume on the onion, and prove that both are one machine.
 * `Deno.listenTls` shares nothing, but takes only a port. So each stream passes, still encrypted,
 * through a loopback listener that exists for it alone.
 * @module
 */

import { quietly, SYSTEM_ERROR } from "../base/errors.ts";
import { within } from "../base/time.ts";
import { writeAll } from "../base/write_all.ts";
import type { Pair } from "../tls/pair.ts";
import type { Socket } from "./wire.ts";

const RECORD_BYTES = 16 * 1024;
/** No more of a visitor's bytes wait in the loopback's buffers while nobody reads them. */
const MAX_UNREAD_BYTES = 4 * RECORD_BYTES;
/** A read that takes this long has emptied those buffers. */
const STARVED_MS = 100;
const LAST_RECORD_MS = 1000;

export class OnionTlsSocket implements Socket {
  readonly #raw: Socket;
  readonly #pair: Pair;
  #near: Deno.TcpConn | undefined;
  #tls: Deno.TlsConn | undefined;
  #unread = 0;
  #onRead: (() => void) | undefined;
  #isStarved = false;
  #unsent = 0;
  #sent = Promise.withResolvers<void>();
  #sending: Promise<void> | undefined;
  #isClosed = false;

  constructor(raw: Socket, pair: Pair) {
    this.#raw = raw;
    this.#pair = pair;
  }

  /** Resolves with the protocol that was agreed on. `taken` was read from the socket already. */
  async handshake(taken: Uint8Array): Promise<string> {
    {
      using listener = Deno.listenTls({
        hostname: "127.0.0.1",
        port: 0,
        cert: this.#pair.chain,
        key: this.#pair.key.reveal(),
        alpnProtocols: ["h2", "http/1.1"],
      });
      const { hostname, port } = listener.addr;
      const near = this.#near = await Deno.connect({ hostname, port });
      near.setNoDelay(true);
      // Another program on this machine may have found the port first.
      while ((this.#tls = await listener.accept()).remoteAddr.port !== near.localAddr.port) {
        this.#tls.close();
      }
    }
    if (this.#isClosed) throw this.#release(), new Deno.errors.ConnectionAborted();
    this.#passInward(taken).catch(() => this.close());
    this.#sending = this.#passOutward().catch(() => this.close());
    return (await this.#tls.handshake()).alpnProtocol ?? "http/1.1";
  }

  async read(into: Uint8Array): Promise<number | null> {
    // Each record is a little longer than its content, so the count alone would drift upwards.
    const starved = setTimeout(() => {
      this.#isStarved = true;
      this.#noteRead(Infinity);
    }, STARVED_MS);
    try {
      const count = await this.#tls!.read(into);
      this.#noteRead(count ?? 0);
      return count;
    } finally {
      clearTimeout(starved);
      this.#isStarved = false;
    }
  }

  /** It resolves once tor has the bytes, so that a slow visitor is seen as slow. */
  async write(bytes: Uint8Array): Promise<number> {
    const record = bytes.subarray(0, RECORD_BYTES);
    this.#unsent = Math.max(0, this.#unsent) + record.length;
    await writeAll(this.#tls!, record);
    while (this.#unsent > 0 && !this.#isClosed) await this.#sent.promise;
    if (this.#isClosed) throw new Deno.errors.ConnectionAborted("the TLS connection is closed");
    return record.length;
  }

  async closeWrite(): Promise<void> {
    await this.#tls!.closeWrite();
    await this.#sending;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#onRead?.();
    this.#sent.resolve();
    quietly(SYSTEM_ERROR, () => this.#tls?.close());
    within(LAST_RECORD_MS, this.#sending ?? Promise.resolve()).then(() => this.#release());
  }

  #release(): void {
    for (const socket of [this.#tls, this.#near, this.#raw]) {
      quietly(SYSTEM_ERROR, () => socket?.close());
    }
  }

  #noteRead(count: number): void {
    this.#unread = Math.max(0, this.#unread - count);
    this.#onRead?.();
  }

  async #passInward(taken: Uint8Array): Promise<void> {
    const room = new Uint8Array(RECORD_BYTES);
    await writeAll(this.#near!, taken);
    for (let count; (count = await this.#raw.read(room)) !== null;) {
      this.#unread += count;
      await writeAll(this.#near!, room.subarray(0, count));
      while (this.#unread > MAX_UNREAD_BYTES && !this.#isStarved && !this.#isClosed) {
        await new Promise<void>((wake) => this.#onRead = wake);
      }
    }
    await this.#near!.closeWrite();
  }

  async #passOutward(): Promise<void> {
    const room = new Uint8Array(2 * RECORD_BYTES);
    for (let count; (count = await this.#near!.read(room)) !== null;) {
      await writeAll(this.#raw, room.subarray(0, count));
      this.#unsent -= count;
      this.#sent.resolve();
      this.#sent = Promise.withResolvers();
    }
    await this.#raw.closeWrite();
  }
}

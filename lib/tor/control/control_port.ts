/** A connection to tor's control port: commands, their replies, and events. @module */

import { createHmac } from "node:crypto";
import { concat, randomBytes, utf8 } from "../../base/bytes.ts";
import { quietly, SYSTEM_ERROR } from "../../base/errors.ts";

/** An event such as `STATUS_CLIENT NOTICE BOOTSTRAP PROGRESS=5 SUMMARY="Connecting"`. */
export interface TorEvent {
  readonly words: readonly string[];
  readonly fields: ReadonlyMap<string, string>;
}

const SERVER_PROOF = "Tor safe cookie authentication server-to-controller hash";
const CLIENT_PROOF = "Tor safe cookie authentication controller-to-server hash";

/** Another's control port is outside input. A flooded tor's list of circuits is far shorter. */
const MAX_REPLY_CHARACTERS = 64 * 1024 * 1024;
const MAX_LINE_CHARACTERS = 1024 * 1024;

/** tor, or a filter in front of it, has answered a command with an error. */
export class ControlRefusal extends Error {
  readonly code: number;

  constructor(line: string) {
    super(`tor refused a command: ${line.slice(0, 200)}`);
    this.code = parseInt(line);
  }

  /** A filter answers so for whatever its profile does not list. */
  get isFiltered(): boolean {
    return this.code === 510;
  }
}

export function parseEvent(line: string): TorEvent {
  const words: string[] = [];
  const fields = new Map<string, string>();
  for (
    const [word, name, quoted, bare] of line.matchAll(
      /([A-Z_]+)=(?:"((?:[^"\\]|\\.)*)"|(\S*))|\S+/g,
    )
  ) {
    if (name) fields.set(name, bare ?? quoted!.replace(/\\(.)/g, "$1"));
    else words.push(word);
  }
  return { words, fields };
}

export class ControlPort {
  onEvent: (event: TorEvent) => void = () => {};
  readonly closed: Promise<void>;
  readonly #socket: Deno.Conn;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  /** tor answers commands in order. */
  readonly #waiting: PromiseWithResolvers<string[]>[] = [];
  #isClosed = false;

  constructor(socket: Deno.Conn) {
    this.#socket = socket;
    this.#writer = socket.writable.getWriter();
    this.closed = this.#readReplies().catch(() => {}).finally(() => this.close());
  }

  /** Resolves with the reply's lines, without their codes. */
  send(command: string): Promise<string[]> {
    if (/[\r\n]/.test(command)) return Promise.reject(new Error("A control command is one line"));
    if (this.#isClosed) return Promise.reject(new Error("the control connection is closed"));
    const reply = Promise.withResolvers<string[]>();
    this.#waiting.push(reply);
    this.#writer.write(utf8(`${command}\r\n`)).catch(() => this.close());
    return reply.promise;
  }

  /** Proves that we can read the cookie, once the other end has proved that it can too. */
  async authenticate(cookie: Uint8Array): Promise<void> {
    const nonce = randomBytes(32);
    const [challenge = ""] = await this.send(`AUTHCHALLENGE SAFECOOKIE ${nonce.toHex()}`);
    const { fields } = parseEvent(challenge);
    const message = concat([cookie, nonce, Uint8Array.fromHex(fields.get("SERVERNONCE") ?? "")]);
    const proof = (key: string): string => createHmac("sha256", key).update(message).digest("hex");
    if (fields.get("SERVERHASH")?.toLowerCase() !== proof(SERVER_PROOF)) {
      throw new Error("what answers on the control port is not the tor that wrote the cookie");
    }
    await this.send(`AUTHENTICATE ${proof(CLIENT_PROOF)}`);
  }

  async getInfo(key: string): Promise<string> {
    const lines = await this.send(`GETINFO ${key}`);
    return lines.slice(0, -1).join("\n").slice(`${key}=`.length).trim();
  }

  close(): void {
    this.#isClosed = true;
    quietly(SYSTEM_ERROR, () => this.#socket.close());
    for (const reply of this.#waiting.splice(0)) {
      reply.reject(new Error("the control connection is closed"));
    }
  }

  /**
   * After the code, `-` marks a middle line, `+` opens data that ends at ".", and a space is last.
   */
  async #readReplies(): Promise<void> {
    let lines: string[] = [];
    let characters = 0;
    let isData = false;
    for await (const line of linesOf(this.#socket.readable)) {
      if ((characters += line.length + 16) > MAX_REPLY_CHARACTERS) return;
      if (isData) {
        if (line === ".") isData = false;
        else lines.push(line.replace(/^\./, ""));
        continue;
      }
      // A filter may put a line with no code in the place of an event that it hides.
      if (/^\d{3}[ +-]/.test(line)) lines.push(line.slice(4));
      else if (lines.length === 0) characters = 0;
      isData = /^\d{3}\+/.test(line);
      if (!/^\d{3} /.test(line)) continue;

      if (line.startsWith("650")) this.onEvent(parseEvent(lines[0]!));
      else if (line.startsWith("2")) this.#waiting.shift()?.resolve(lines);
      else this.#waiting.shift()?.reject(new ControlRefusal(line));
      lines = [];
      characters = 0;
    }
  }
}

export async function* linesOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const bytes of stream) {
    const lines = (rest + decoder.decode(bytes, { stream: true })).split(/\r?\n/);
    rest = lines.pop()!.slice(0, MAX_LINE_CHARACTERS);
    yield* lines;
  }
  if (rest) yield rest;
}

/**
 * The control port of a tor that is not ours, perhaps behind a filter. Nothing here changes that
 * tor's options or signals it.
 * @module
 */

import { type Bytes, fromUtf8, latin1, utf8 } from "../../base/bytes.ts";
import { causeOf, FAILURE, Failure, quietly } from "../../base/errors.ts";
import { readSmallFile, readTextFile } from "../../base/text_file.ts";
import { within } from "../../base/time.ts";
import { ControlPort, ControlRefusal, parseEvent } from "./control_port.ts";

export type AuthMethod = "SAFECOOKIE" | "HASHEDPASSWORD" | "NULL";

export interface PortAccess {
  /** It is `HOST:PORT` or `unix:PATH`. */
  readonly address: string;
  readonly passwordFile: string | undefined;
}

const ANSWER_MS = 15_000;
const COOKIE_BYTES = 32;

export class BorrowedPort implements Disposable {
  readonly control: ControlPort;
  /** These are the two ends of the connection. A Unix socket has the loopback address. */
  readonly hosts: { readonly ours: string; readonly tors: string };
  version: string | undefined;
  method: AuthMethod = "NULL";

  /**
   * Any program may take a port while tor is away, and would then be given the site's key. So with
   * `needsProof`, the other end must show that it can read tor's cookie.
   */
  static async open(access: PortAccess, { needsProof = false } = {}): Promise<BorrowedPort> {
    const port = new BorrowedPort(await connectTo(access.address));
    try {
      await port.#authenticate(access, needsProof);
      return port;
    } catch (error) {
      port[Symbol.dispose]();
      throw error instanceof Failure ? error : new Failure(
        `${access.address} does not answer as tor's control port does (${
          causeOf(error)
        }). Check tor.control`,
      );
    }
  }

  private constructor(socket: Deno.Conn) {
    const hostOf = (end: Deno.Addr): string => "hostname" in end ? end.hostname : "127.0.0.1";
    this.hosts = { ours: hostOf(socket.localAddr), tors: hostOf(socket.remoteAddr) };
    this.control = new ControlPort(socket);
  }

  /** A port that is silent for too long is closed. */
  async send(command: string): Promise<string[]> {
    return await this.#inTime(this.control.send(command));
  }

  /** Returns undefined for a command that is refused. It throws when the connection fails. */
  async attempt(command: string): Promise<string[] | undefined> {
    return await this.send(command).catch(unlessRefused);
  }

  /** Returns undefined where the answer is refused, or a filter has blacked it out. */
  async ask(key: string): Promise<string | undefined> {
    const value = await this.#inTime(this.control.getInfo(key)).catch(unlessRefused);
    return value && /redacted/i.test(value) ? undefined : value;
  }

  [Symbol.dispose](): void {
    this.control.close();
  }

  async #inTime<Reply>(reply: Promise<Reply>): Promise<Reply> {
    const answered = await within(ANSWER_MS, reply.then((value) => ({ value })));
    if (answered) return answered.value;
    this.control.close();
    throw new Error(`it gave no answer in ${ANSWER_MS / 1000} s`);
  }

  async #authenticate({ address, passwordFile }: PortAccess, needsProof: boolean): Promise<void> {
    const info = (await this.send("PROTOCOLINFO 1")).join(" ");
    const { fields } = parseEvent(info);
    const methods = fields.get("METHODS")?.split(",") ?? [];
    this.version = /Tor="(\d+(?:\.\d+)+)/.exec(info)?.[1];
    const refuse = (why: string): Failure => new Failure(`The control port at ${address} ${why}`);

    let cookie: Bytes | undefined;
    const cookieFile = methods.includes("SAFECOOKIE") ? cookiePathIn(info) : undefined;
    if (cookieFile) quietly(FAILURE, () => cookie = readSmallFile(cookieFile, COOKIE_BYTES));
    const usesPassword = passwordFile !== undefined && methods.includes("HASHEDPASSWORD");
    if (cookie?.length === COOKIE_BYTES && !usesPassword) {
      this.method = "SAFECOOKIE";
      await this.#inTime(this.control.authenticate(cookie));
    } else if (needsProof) {
      throw refuse("no longer takes the cookie, so it may be another program. Restart to trust it");
    } else if (usesPassword) {
      this.method = "HASHEDPASSWORD";
      const password = utf8(readTextFile(passwordFile).split("\n")[0]!);
      if (await this.attempt(`AUTHENTICATE ${password.toHex()}`)) return;
      throw refuse(`does not take the password in "${passwordFile}". Check its first line`);
    } else if (methods.includes("NULL")) await this.send("AUTHENTICATE");
    else if (methods.includes("HASHEDPASSWORD")) {
      throw refuse(
        "wants a password. Put it in a file, and name that in tor.control_password_file",
      );
    } else {
      throw refuse(
        `wants the cookie${cookieFile ? ` "${cookieFile}"` : ""}, which cannot be read. Join ` +
          "tor's group, which on Debian is debian-tor, and log in again",
      );
    }
  }
}

function unlessRefused(error: unknown): undefined {
  if (!(error instanceof ControlRefusal)) throw error;
  return undefined;
}

/** tor writes each byte outside ASCII as an octal escape. */
function cookiePathIn(protocolInfo: string): string | undefined {
  const quoted = /COOKIEFILE="((?:[^"\\]|\\.)*)"/.exec(protocolInfo)?.[1];
  return quoted && fromUtf8(latin1(
    quoted.replace(
      /\\(?:([0-7]{3})|(.))/g,
      (_, octal, plain) => plain ?? String.fromCharCode(parseInt(octal, 8)),
    ),
  ));
}

async function connectTo(address: string): Promise<Deno.Conn> {
  const [, hostname, port] = /^(?!unix:)\[?(.*?)\]?:(\d+)$/.exec(address) ?? [];
  try {
    return hostname
      ? await Deno.connect({ hostname, port: Number(port), signal: AbortSignal.timeout(ANSWER_MS) })
      : await Deno.connect({ transport: "unix", path: address.slice("unix:".length) });
  } catch (cause) {
    throw new Failure(
      `Cannot connect to the control port at ${address}: ${causeOf(cause)}. Check that its tor ` +
        "runs, and that you may use it",
      { cause },
    );
  }
}

/** Puts an app's public address in the place of the visitor's, in the text of a request. @module */

import { type Bytes, fromLatin1, latin1 } from "../../base/bytes.ts";
import { StatusError } from "../../http/answer.ts";
import type { Pieces } from "../../http/body.ts";

/** JSON and URLs escape these, and a URL within a URL does so twice. */
const COLON = ":|%(?:25){0,2}3A|\\\\u003a";
const SLASH = String.raw`(?:\\|%(?:25){0,2}5C){0,7}(?:/|%(?:25){0,2}2F)|\\u002f`;
/** No address is longer than this in any spelling. */
const REACH = 512;
const STEP = 16 * 1024;
const MAX_PART_HEAD = 64 * 1024;

export class PublicAddress {
  readonly #url: URL;
  readonly #pattern: RegExp;

  /** `authority` is the site's name as the visitor has it. */
  constructor(origin: string, authority: string) {
    this.#url = new URL(origin);
    const own = authority.split(":").map(RegExp.escape).join(`(?:${COLON})`);
    // Only an onion's name is so rare that it means this site wherever it stands.
    const start = `(?:(http|ws)s?(${COLON})((?:${SLASH}){2}))${
      authority.endsWith(".onion") ? "?" : ""
    }`;
    this.#pattern = new RegExp(`${start}${own}(?![a-z\\d-]|\\.[a-z\\d])`, "gi");
  }

  restore(text: string): string {
    return text.replace(this.#pattern, (_, scheme, colon = ":", slashes) => {
      const { protocol, hostname, port } = this.#url;
      const start = scheme ? scheme + (protocol === "https:" ? "s" : "") + colon + slashes : "";
      return start + hostname + (port && colon + port);
    });
  }

  /** Restores a body as it comes. Of a multipart one, which has a `boundary`, files pass untouched. */
  async *restoreBody(pieces: Pieces, boundary: string | undefined): AsyncGenerator<Bytes> {
    const delimiter = `\r\n--${boundary}`;
    let part: "head" | "field" | "file" = boundary === undefined ? "field" : "head";
    let held = "";
    const take = (count: number): string => {
      const taken = held.slice(0, count);
      held = held.slice(count);
      return part === "field" ? this.restore(taken) : taken;
    };
    const takeWhatIsSettled = (): string => {
      for (let taken = "";;) {
        const end = boundary === undefined
          ? -1
          : held.indexOf(part === "head" ? "\r\n\r\n" : delimiter);
        if (end < 0 && part === "head") {
          if (held.length > MAX_PART_HEAD) throw new StatusError(400);
          return taken;
        }
        if (end < 0) {
          return taken +
            take(part === "file" ? Math.max(0, held.length - REACH) : this.#safeCut(held));
        }
        const isHead: boolean = part === "head";
        const text = take(isHead ? end + 2 : end);
        part = !isHead ? "head" : /;\s*filename\*?\s*=/i.test(text) ? "file" : "field";
        taken += text;
      }
    };
    let unread = 0;
    for await (const piece of pieces) {
      held += fromLatin1(piece);
      // Looking after each tiny piece would read the held text again and again.
      if ((unread += piece.length) < STEP) continue;
      unread = 0;
      yield latin1(takeWhatIsSettled());
    }
    yield latin1(takeWhatIsSettled() + take(held.length));
  }

  /** Returns a place near the text's end that no address spans, or could once more has come. */
  #safeCut(text: string): number {
    const cut = Math.max(0, text.length - REACH);
    const from = Math.max(0, cut - REACH);
    const spanning = text.slice(from).matchAll(this.#pattern)
      .find(({ 0: found, index }) => from + index < cut && from + index + found.length >= cut);
    return spanning ? from + spanning.index : cut;
  }
}

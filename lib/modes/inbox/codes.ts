/** A sender's code, and the mailbox and key that follow from it. The server keeps no code. @module */

import { type Bytes, randomBytes } from "../../base/bytes.ts";
import { derive } from "../../formats/age/ciphers.ts";
import { X25519 } from "../../formats/age/key_exchange.ts";
import { type AgeIdentity, newAgeIdentity, spellRecipientOf } from "../../formats/age/keys.ts";
import { decodeBase32, encodeBase32 } from "../../onion/base32.ts";

/** Where a sender's replies go. It travels inside each sealed submission. */
export interface Thread {
  /** It starts the name of each reply's file. */
  readonly mailbox: string;
  /** The age recipient that replies are sealed for. */
  readonly recipient: string;
}

const CODE_BYTES = 16;
/** The 128 bits take 26 characters, and two more show a slip. */
const SECRET_LENGTH = 26;
const LOOKALIKES: Record<string, string> = { "0": "o", "1": "i", "8": "b" };

export class ReplyCode {
  readonly #secret: Bytes;

  constructor(secret: Bytes = randomBytes(CODE_BYTES)) {
    this.#secret = secret;
  }

  /** It takes any case and spacing, and returns undefined for a text that we never gave out. */
  static parse(text: string): ReplyCode | undefined {
    const bare = text.toLowerCase().replace(/[^a-z\d]/g, "").replace(
      /[018]/g,
      (digit) => LOOKALIKES[digit]!,
    );
    const secret = decodeBase32(bare.slice(0, SECRET_LENGTH));
    const code = secret?.length === CODE_BYTES ? new ReplyCode(secret) : undefined;
    return code?.reveal().replaceAll("-", "").toLowerCase() === bare ? code : undefined;
  }

  get mailbox(): string {
    return this.#derive("mailbox").subarray(0, 16).toHex();
  }

  get identity(): AgeIdentity {
    return newAgeIdentity(X25519, this.#derive("key"));
  }

  async thread(): Promise<Thread> {
    return { mailbox: this.mailbox, recipient: await spellRecipientOf(this.identity) };
  }

  reveal(): string {
    const text = encodeBase32(this.#secret) + encodeBase32(this.#derive("check")).slice(0, 2);
    return text.toUpperCase().match(/.{4}/g)!.join("-");
  }

  #derive(purpose: string): Bytes {
    return derive(this.#secret, new Uint8Array(), `onionhost inbox v1 ${purpose}`);
  }
}

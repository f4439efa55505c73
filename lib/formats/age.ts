/** Passphrase files in the age format: https://age-encryption.org/v1. @module */

import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, createHmac, hkdfSync, scryptSync } from "node:crypto";
import { type Bytes, concat, equalBytes, fromBase64, randomBytes, utf8 } from "../base/bytes.ts";
import { Failure } from "../base/errors.ts";
import type { Secret } from "../base/secret.ts";

/** The passphrase is wrong, and the file may be whole. */
export class PassphraseError extends Failure {}

const VERSION = "age-encryption.org/v1";
const ARMOR = /^\s*-----BEGIN AGE ENCRYPTED FILE-----([^-]*)(-----END AGE ENCRYPTED FILE-----)?/;
const B64 = "[A-Za-z0-9+/]";
const HEADER = new RegExp(
  `^(${
    RegExp.escape(VERSION)
  }\n-> scrypt (${B64}{22}) ([1-9]\\d*)\n(${B64}{43})\n---) (${B64}{43})\n`,
);
/** age itself writes this factor, which takes 256 MiB, and about a second. */
const WORK_FACTOR = 18;
/** 1 GiB. Each step doubles the memory and the time that a file can demand of us. */
const MAX_WORK_FACTOR = 20;
const CHUNK_BYTES = 64 * 1024;
const NONCE_BYTES = 16;
const TAG_BYTES = 16;
const CIPHER = "chacha20-poly1305";
const DAMAGED = "it is damaged or cut short";

export function isAgeFile(start: string): boolean {
  return start.startsWith("age-encryption.org/") || ARMOR.test(start);
}

export function encrypt(plain: Uint8Array, passphrase: Secret<string>): Bytes {
  const fileKey = randomBytes(16);
  const salt = randomBytes(16);
  const nonce = randomBytes(NONCE_BYTES);
  const wrapped = seal(fileKey, wrappingKey(passphrase, salt, WORK_FACTOR), new Uint8Array(12));
  const header = `${VERSION}\n-> scrypt ${unpadded(salt)} ${WORK_FACTOR}\n${
    unpadded(wrapped)
  }\n---`;
  const key = derive(fileKey, nonce, "payload");
  const chunks = chunksOf(plain, CHUNK_BYTES).map((chunk) => seal(chunk.bytes, key, chunk.nonce));
  return concat([utf8(`${header} ${unpadded(macOf(header, fileKey))}\n`), nonce, ...chunks]);
}

/** Asks for the passphrase only once the header is known to be usable. */
export function decrypt(file: Uint8Array, askPassphrase: () => Secret<string>): Bytes {
  const bytes = withoutArmor(file);
  const start = Buffer.from(bytes.subarray(0, 1024)).toString("latin1");
  const [whole, header, salt, work, wrapped, mac] = HEADER.exec(start) ?? [];
  if (!whole) {
    const isForAKey = /^.*\n-> (?!scrypt)\S+ .*\n/.test(start);
    throw new Failure(
      isForAKey
        ? 'it is encrypted to a key, and not a passphrase. Open it with "age -d -i"'
        : DAMAGED,
    );
  }
  if (Number(work) > MAX_WORK_FACTOR) {
    throw new Failure(`its work factor of ${work} is above the limit of ${MAX_WORK_FACTOR}`);
  }
  const wrapping = wrappingKey(askPassphrase(), fromBase64(salt!)!, Number(work));
  const fileKey = open(fromBase64(wrapped!)!, wrapping, new Uint8Array(12));
  if (!fileKey) throw new PassphraseError("The passphrase is wrong. Try again.");
  if (!equalBytes(macOf(header!, fileKey), fromBase64(mac!)!)) throw new Failure(DAMAGED);

  const payload = bytes.subarray(whole.length);
  const key = derive(fileKey, payload.subarray(0, NONCE_BYTES), "payload");
  return concat(
    chunksOf(payload.subarray(NONCE_BYTES), CHUNK_BYTES + TAG_BYTES).map((chunk) => {
      const plain = open(chunk.bytes, key, chunk.nonce);
      if (!plain) throw new Failure(DAMAGED);
      return plain;
    }),
  );
}

function withoutArmor(file: Uint8Array): Uint8Array {
  const [armor, body, end] = ARMOR.exec(Buffer.from(file).toString("latin1")) ?? [];
  const bytes = armor ? end && fromBase64(body!) : file;
  if (!bytes) throw new Failure(DAMAGED);
  return bytes;
}

/** A nonce counts the chunks and marks the last, so that none can be moved or cut off. */
function chunksOf(bytes: Uint8Array, size: number): { bytes: Uint8Array; nonce: Uint8Array }[] {
  const count = Math.max(1, Math.ceil(bytes.length / size));
  return Array.from({ length: count }, (_, index) => {
    const nonce = Buffer.alloc(12);
    nonce.writeUInt32BE(index, 7);
    nonce[11] = Number(index === count - 1);
    return { bytes: bytes.subarray(index * size, (index + 1) * size), nonce };
  });
}

function wrappingKey(passphrase: Secret<string>, salt: Uint8Array, work: number): Uint8Array {
  const cost = { N: 2 ** work, r: 8, p: 1, maxmem: 2 ** (work + 10) + 2 ** 20 };
  return scryptSync(passphrase.reveal(), concat([utf8(`${VERSION}/scrypt`), salt]), 32, cost);
}

function derive(fileKey: Uint8Array, salt: Uint8Array, purpose: string): Uint8Array {
  return new Uint8Array(hkdfSync("sha256", fileKey, new Uint8Array(salt), purpose, 32));
}

function macOf(header: string, fileKey: Uint8Array): Uint8Array {
  return createHmac("sha256", derive(fileKey, new Uint8Array(), "header")).update(header).digest();
}

function seal(plain: Uint8Array, key: Uint8Array, nonce: Uint8Array): Bytes {
  const cipher = createCipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
  return concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function open(sealed: Uint8Array, key: Uint8Array, nonce: Uint8Array): Bytes | undefined {
  if (sealed.length < TAG_BYTES) return undefined;
  const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  try {
    return concat([decipher.update(sealed.subarray(0, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}

function unpadded(bytes: Uint8Array): string {
  return bytes.toBase64({ omitPadding: true });
}

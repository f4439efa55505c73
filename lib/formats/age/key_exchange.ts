/** How a sender and an identity come to one wrapping key, for each of age's kinds of key. @module */

import { createHash, createHmac } from "node:crypto";
import { type Bytes, concat, latin1, randomBytes } from "../../base/bytes.ts";
import { x25519, x25519PublicKey } from "../../base/x25519.ts";
import { derive, VERSION } from "./ciphers.ts";

export interface Wrapping {
  readonly key: Uint8Array;
  readonly nonce?: Uint8Array;
}

export interface KeyKind {
  /** The first word of its stanzas. */
  readonly name: string;
  readonly recipientPrefix: string;
  readonly identityPrefix: string;
  readonly recipientBytes: number;
  readonly shareBytes: number;
  publicKeyOf(secret: Bytes): Promise<Bytes>;
  /** The share goes into the stanza, and lets the identity come to the same key. */
  send(publicKey: Bytes): Promise<Wrapping & { share: Bytes }>;
  receive(secret: Bytes, share: Bytes): Promise<Wrapping>;
}

export const X25519: KeyKind = {
  name: "X25519",
  recipientPrefix: "age",
  identityPrefix: "age-secret-key-",
  recipientBytes: 32,
  shareBytes: 32,
  publicKeyOf: x25519PublicKey,
  async send(publicKey) {
    const secret = randomBytes(32);
    const share = await x25519PublicKey(secret);
    return { share, ...classicWrapping(await x25519(secret, publicKey), [share, publicKey]) };
  },
  async receive(secret, share) {
    return classicWrapping(await x25519(secret, share), [share, await x25519PublicKey(secret)]);
  },
};

function classicWrapping(shared: Bytes, publicKeys: readonly Bytes[]): Wrapping {
  return { key: derive(shared, concat(publicKeys), `${VERSION}/X25519`) };
}

const ML_KEM = "ML-KEM-768";
const ML_KEM_KEY_BYTES = 1184;
const ML_KEM_SHARE_BYTES = 1088;

/** The runtime has these calls, and its type declarations do not yet. */
const mlKem = crypto.subtle as unknown as {
  importKey(
    format: string,
    key: Bytes,
    name: string,
    mayExport: boolean,
    uses: string[],
  ): Promise<CryptoKey>;
  exportKey(format: string, key: CryptoKey): Promise<ArrayBuffer>;
  getPublicKey(key: CryptoKey, uses: string[]): Promise<CryptoKey>;
  encapsulateBits(
    name: string,
    key: CryptoKey,
  ): Promise<Record<"sharedKey" | "ciphertext", ArrayBuffer>>;
  decapsulateBits(name: string, key: CryptoKey, share: Bytes): Promise<ArrayBuffer>;
};

/** HPKE (RFC 9180) with X-Wing, which joins ML-KEM and X25519 so that both would have to break. */
export const POST_QUANTUM: KeyKind = {
  name: "mlkem768x25519",
  recipientPrefix: "age1pq",
  identityPrefix: "age-secret-key-pq-",
  recipientBytes: ML_KEM_KEY_BYTES + 32,
  shareBytes: ML_KEM_SHARE_BYTES + 32,
  async publicKeyOf(secret) {
    const { lattice, curve } = await expand(secret);
    const key = await mlKem.getPublicKey(lattice, ["encapsulateBits"]);
    const raw = new Uint8Array(await mlKem.exportKey("raw-public", key));
    return concat([raw, await x25519PublicKey(curve)]);
  },
  async send(publicKey) {
    const lattice = publicKey.slice(0, ML_KEM_KEY_BYTES);
    const curve = publicKey.slice(ML_KEM_KEY_BYTES);
    const key = await mlKem.importKey("raw-public", lattice, ML_KEM, false, ["encapsulateBits"]);
    const { sharedKey, ciphertext } = await mlKem.encapsulateBits(ML_KEM, key);
    const secret = randomBytes(32);
    const curveShare = await x25519PublicKey(secret);
    return {
      share: concat([new Uint8Array(ciphertext), curveShare]),
      ...hybridWrapping([
        new Uint8Array(sharedKey),
        await x25519(secret, curve),
        curveShare,
        curve,
      ]),
    };
  },
  async receive(secret, share) {
    const { lattice, curve } = await expand(secret);
    const curveShare = share.slice(ML_KEM_SHARE_BYTES);
    const shared = await mlKem.decapsulateBits(ML_KEM, lattice, share.slice(0, ML_KEM_SHARE_BYTES));
    return hybridWrapping([
      new Uint8Array(shared),
      await x25519(curve, curveShare),
      curveShare,
      await x25519PublicKey(curve),
    ]);
  },
};

async function expand(secret: Bytes): Promise<{ lattice: CryptoKey; curve: Bytes }> {
  const seeds = new Uint8Array(
    createHash("shake256", { outputLength: 96 }).update(secret).digest(),
  );
  return {
    lattice: await mlKem.importKey("raw-seed", seeds.slice(0, 64), ML_KEM, true, [
      "decapsulateBits",
    ]),
    curve: seeds.slice(64),
  };
}

const X_WING_LABEL = "\\.//^\\";
/** The numbers name X-Wing, HKDF-SHA256 and ChaCha20-Poly1305. */
const HPKE_SUITE = "HPKE-v1HPKE\x64\x7a\0\x01\0\x03";

/** This is the key schedule of HPKE's base mode. No output is longer than one block of HKDF. */
function hybridWrapping(parts: readonly Bytes[]): Wrapping {
  const shared = createHash("sha3-256").update(concat([...parts, latin1(X_WING_LABEL)])).digest();
  const hmac = (key: Uint8Array, ...pieces: ArrayLike<number>[]): Uint8Array =>
    createHmac("sha256", key).update(concat(pieces)).digest();
  const extract = (salt: Uint8Array, label: string, input = ""): Uint8Array =>
    hmac(salt, latin1(HPKE_SUITE + label + input));
  const noSalt = new Uint8Array(32);
  const context = concat([
    [0],
    extract(noSalt, "psk_id_hash"),
    extract(noSalt, "info_hash", `age-encryption.org/${POST_QUANTUM.name}`),
  ]);
  const secret = extract(shared, "secret");
  const output = (label: string, length: number): Uint8Array =>
    hmac(secret, [0, length], latin1(HPKE_SUITE + label), context, [1]).subarray(0, length);
  return { key: output("key", 32), nonce: output("base_nonce", 12) };
}

/** X25519 (RFC 7748) on plain bytes, which Web Crypto takes only in a wrapper. @module */

import { type Bytes, concat } from "./bytes.ts";

const PKCS8_HEADER = Uint8Array.fromHex("302e020100300506032b656e04220420");
const BASE_POINT = Uint8Array.from({ length: 32 }, (_, index) => index === 0 ? 9 : 0);

/** It rejects for a point with which anyone would know the result. */
export async function x25519(secret: Uint8Array, point: Bytes): Promise<Bytes> {
  const { subtle } = crypto;
  const own = await subtle.importKey("pkcs8", concat([PKCS8_HEADER, secret]), "X25519", false, [
    "deriveBits",
  ]);
  const other = await subtle.importKey("raw", point, "X25519", false, []);
  return new Uint8Array(await subtle.deriveBits({ name: "X25519", public: other }, own, 256));
}

export function x25519PublicKey(secret: Uint8Array): Promise<Bytes> {
  return x25519(secret, BASE_POINT);
}

/** Our own P-256 keys, and the certificates and requests that we sign with them. @module */

import { type Bytes, randomBytes, utf8 } from "../base/bytes.ts";
import { causeOf, Failure } from "../base/errors.ts";
import { isV4, parseIp } from "../base/ip.ts";
import { statIfPresent } from "../base/paths.ts";
import { readTextFile } from "../base/text_file.ts";
import { writeFileAtomically } from "../store/files.ts";
import {
  ALTERNATIVE_NAMES,
  DNS_NAME,
  EXTENSIONS_FIELD,
  IP_ADDRESS,
  VERSION_FIELD,
} from "./certificate.ts";
import { encode, integer, oid, sequence, TAG, time } from "./der.ts";
import { decodePem, encodePem } from "./pem.ts";

export interface SigningKey {
  /** The public key, with its members in the order that a thumbprint needs (RFC 7638). */
  readonly jwk: JsonWebKey;
  readonly spki: Bytes;
  /** Gives r and s, 32 bytes each. */
  sign(message: Bytes): Promise<Bytes>;
}

const CURVE = { name: "ECDSA", namedCurve: "P-256" };
const ECDSA_WITH_SHA256 = "1.2.840.10045.4.3.2";
const COMMON_NAME = "2.5.4.3";
const BASIC_CONSTRAINTS = "2.5.29.19";
const EXTENDED_KEY_USAGE = "2.5.29.37";
const SERVER_AUTHENTICATION = "1.3.6.1.5.5.7.3.1";
const ACME_IDENTIFIER = "1.3.6.1.5.5.7.1.31";
const MAX_COMMON_NAME = 64;
const DAY_MS = 86_400_000;
const EXTENSION_REQUEST = "1.2.840.113549.1.9.14";

/**
 * Loads the key at `path`, and makes it first if there is none. A damaged one is never replaced.
 */
export async function openSigningKey(path: string): Promise<SigningKey> {
  if (!statIfPresent(path)) writeFileAtomically(path, await generateKeyPem());
  try {
    return await signingKeyOf(readTextFile(path));
  } catch (cause) {
    throw new Failure(
      `The key "${path}" is damaged (${
        causeOf(cause)
      }). Restore it, or remove it to get a new one.`,
      { cause },
    );
  }
}

export async function generateKeyPem(): Promise<string> {
  const { privateKey } = await crypto.subtle.generateKey(CURVE, true, ["sign"]);
  return encodePem(
    "PRIVATE KEY",
    new Uint8Array(await crypto.subtle.exportKey("pkcs8", privateKey)),
  );
}

export async function signingKeyOf(pem: string): Promise<SigningKey> {
  const [block] = decodePem(pem);
  if (!block) throw new Failure("it holds no PEM");
  const privateKey = await crypto.subtle.importKey("pkcs8", block.der, CURVE, true, ["sign"]);
  const { crv, kty, x, y } = await crypto.subtle.exportKey("jwk", privateKey);
  const jwk = { crv, kty, x, y };
  const publicKey = await crypto.subtle.importKey("jwk", jwk, CURVE, true, ["verify"]);
  return {
    jwk,
    spki: new Uint8Array(await crypto.subtle.exportKey("spki", publicKey)),
    sign: async (message) =>
      new Uint8Array(
        await crypto.subtle.sign({ name: "ECDSA", hash: "SHA-256" }, privateKey, message),
      ),
  };
}

/** It names only `names`, and is no authority, so trusting it lets nobody sign for other sites. */
export function selfSignedCertificate(
  key: SigningKey,
  { names, from, until, extra = [] }: {
    names: readonly string[];
    from: Date;
    until: Date;
    extra?: readonly Bytes[];
  },
): Promise<Bytes> {
  const subject = sequence(
    encode(
      TAG.set,
      sequence(oid(COMMON_NAME), encode(TAG.text, utf8(names[0]!.slice(0, MAX_COMMON_NAME)))),
    ),
  );
  return signed(
    key,
    sequence(
      encode(VERSION_FIELD, integer(Uint8Array.of(2))),
      integer(randomBytes(16)),
      sequence(oid(ECDSA_WITH_SHA256)),
      subject,
      sequence(time(from), time(until)),
      subject,
      key.spki,
      encode(
        EXTENSIONS_FIELD,
        sequence(
          extension(BASIC_CONSTRAINTS, sequence()),
          extension(EXTENDED_KEY_USAGE, sequence(oid(SERVER_AUTHENTICATION))),
          alternativeNames(names),
          ...extra,
        ),
      ),
    ),
  );
}

/**
 * Makes the certificate for TLS-ALPN-01. `proof` is the SHA-256 of the key authorization (RFC 8737
 * §3).
 */
export function challengeCertificate(
  key: SigningKey,
  { domain, proof }: { domain: string; proof: Bytes },
): Promise<Bytes> {
  const isCritical = encode(TAG.boolean, [0xff]);
  const value = encode(TAG.octets, proof);
  return selfSignedCertificate(key, {
    names: [domain],
    from: new Date(Date.now() - DAY_MS),
    until: new Date(Date.now() + DAY_MS),
    extra: [sequence(oid(ACME_IDENTIFIER), isCritical, encode(TAG.octets, value))],
  });
}

/** A PKCS #10 request, whose subject is empty since a common name cannot hold every domain. */
export function certificateRequest(key: SigningKey, names: readonly string[]): Promise<Bytes> {
  const wanted = sequence(
    oid(EXTENSION_REQUEST),
    encode(TAG.set, sequence(alternativeNames(names))),
  );
  return signed(
    key,
    sequence(integer(Uint8Array.of(0)), sequence(), key.spki, encode(0xa0, wanted)),
  );
}

export async function derSignature(key: SigningKey, content: Bytes): Promise<Bytes> {
  const signature = await key.sign(content);
  return sequence(integer(signature.subarray(0, 32)), integer(signature.subarray(32)));
}

async function signed(key: SigningKey, content: Bytes): Promise<Bytes> {
  const halves = await derSignature(key, content);
  return sequence(content, sequence(oid(ECDSA_WITH_SHA256)), encode(TAG.bits, [0], halves));
}

function extension(id: string, value: Bytes): Bytes {
  return sequence(oid(id), encode(TAG.octets, value));
}

function alternativeNames(names: readonly string[]): Bytes {
  const encoded = names.map((name) => {
    const ip = parseIp(name);
    if (ip === undefined) return encode(DNS_NAME, utf8(name));
    return encode(
      IP_ADDRESS,
      Uint8Array.fromHex(ip.toString(16).padStart(32, "0")).subarray(isV4(ip) ? 12 : 0),
    );
  });
  return extension(ALTERNATIVE_NAMES, sequence(...encoded));
}

/**
 * Reads what we need of an X.509 certificate (RFC 5280). Checking signatures is the client's job.
 * @module
 */

import { equalBytes, fromUtf8, viewOf } from "../base/bytes.ts";
import { damaged, decode, decodeTime, type Element, inside, oid, TAG } from "./der.ts";

export interface Certificate {
  readonly der: Uint8Array;
  readonly serial: Uint8Array;
  readonly issuer: Uint8Array;
  readonly subject: Uint8Array;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** The SubjectPublicKeyInfo. */
  readonly publicKey: Uint8Array;
  /** DNS names in lower case, and IP addresses. */
  readonly names: readonly string[];
  readonly authorityKeyId: Uint8Array | undefined;
  /** The runtime cannot serve a certificate with a critical extension that it does not know. */
  readonly hasUnknownDemand: boolean;
}

export const ALTERNATIVE_NAMES = "2.5.29.17";
export const DNS_NAME = 0x82;
export const IP_ADDRESS = 0x87;
export const VERSION_FIELD = 0xa0;
export const EXTENSIONS_FIELD = 0xa3;
const AUTHORITY_KEY_ID = "2.5.29.35";
/** Key usage, names, basic and name constraints, revocation lists and extended key usage. */
const MAY_BE_CRITICAL = [15, 17, 19, 30, 31, 37].map((last) => oid(`2.5.29.${last}`));

export function parseCertificate(der: Uint8Array): Certificate {
  const fields = inside(inside(decode(der)[0])[0]);
  const [serial, , issuer, validity, subject, publicKey] = fields.slice(
    fields[0]?.tag === VERSION_FIELD ? 1 : 0,
  );
  if (serial?.tag !== TAG.integer || !issuer || !subject || !publicKey) throw damaged();
  const [notBefore, notAfter] = inside(validity);

  const wrapped = fields.find(({ tag }) => tag === EXTENSIONS_FIELD);
  const extensions = wrapped
    ? inside(inside(wrapped, EXTENSIONS_FIELD)[0]).map((one) => inside(one))
    : [];
  const valuesOf = (id: string): Element[] => {
    const extension = extensions.find(([own]) => own && equalBytes(own.whole, oid(id)));
    return extension ? inside(inside(extension.at(-1), TAG.octets)[0]) : [];
  };
  return {
    der,
    serial: serial.content,
    issuer: issuer.whole,
    subject: subject.whole,
    notBefore: decodeTime(notBefore),
    notAfter: decodeTime(notAfter),
    publicKey: publicKey.whole,
    names: valuesOf(ALTERNATIVE_NAMES).flatMap(nameOf),
    authorityKeyId: valuesOf(AUTHORITY_KEY_ID).find(({ tag }) => tag === 0x80)?.content,
    hasUnknownDemand: extensions.some(([id, critical, value]) =>
      value && critical!.content[0] &&
      !MAY_BE_CRITICAL.some((known) => equalBytes(known, id!.whole))
    ),
  };
}

function nameOf({ tag, content }: Element): string[] {
  if (tag === DNS_NAME) {
    return [fromUtf8(content).toLowerCase()].filter((name) => /^[\w*.-]+$/.test(name));
  }
  if (tag !== IP_ADDRESS) return [];
  if (content.length !== 16) return content.length === 4 ? [content.join(".")] : [];
  const groups = Array.from(
    { length: 8 },
    (_, index) => viewOf(content).getUint16(2 * index).toString(16),
  );
  return [new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1)];
}

export function isSelfSigned({ issuer, subject }: Certificate): boolean {
  return equalBytes(issuer, subject);
}

/** A wildcard stands for exactly one label. */
export function covers({ names }: Certificate, host: string): boolean {
  return names.includes(host) ||
    (host.includes(".") && names.includes(host.replace(/^[^.]+/, "*")));
}

/**
 * Certificates for the local side: self-signed, the owner's own, or from ACME.
 * @module
 */

export * from "./acme.ts";
export * from "./acme_challenges.ts";
export * from "./alpn_challenge.ts";
export * from "./certificate.ts";
export * from "./manual.ts";
export * from "./onion_certificate.ts";
export * from "./pair.ts";
export * from "./self_signed.ts";
export * from "./signing.ts";

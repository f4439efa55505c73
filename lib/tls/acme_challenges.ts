/** The ACME challenges that are open, which the listeners answer. @module */

import { type Bytes, utf8 } from "../base/bytes.ts";
import type { AlpnAnswer } from "./alpn_challenge.ts";
import { challengeCertificate, generateKeyPem, signingKeyOf } from "./signing.ts";

export type ChallengeType = "http-01" | "tls-alpn-01";

export const CHALLENGE_ADVICE = "Port 80 of each domain must reach onionhost's plain listener, " +
  "or port 443 its HTTPS listener";

export class OpenChallenges {
  /** Key authorizations, by token. */
  readonly http = new Map<string, string>();
  /** The answers are kept by domain. */
  readonly alpn = new Map<string, AlpnAnswer>();

  /** It is answered until the result is disposed of. */
  async open(
    type: ChallengeType,
    { domain, token, authorization }: { domain: string; token: string; authorization: string },
  ): Promise<Disposable> {
    if (type === "http-01") {
      this.http.set(token, authorization);
      return { [Symbol.dispose]: () => this.http.delete(token) };
    }
    const key = await signingKeyOf(await generateKeyPem());
    const proof: Bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(authorization)));
    this.alpn.set(domain, { key, certificate: await challengeCertificate(key, { domain, proof }) });
    return { [Symbol.dispose]: () => this.alpn.delete(domain) };
  }
}

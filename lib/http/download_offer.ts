/** The header by which a download's page tells a program how to get the file itself. @module */

export interface DownloadOffer {
  /** A POST takes a ticket, whose URL comes in a 303. A POST to that URL confirms the download. */
  readonly method: "GET" | "POST";
  readonly path: string;
  readonly sha256: string;
}

export const OFFER_HEADER = "download-offer";

export function spellOffer({ method, path, sha256 }: DownloadOffer): string {
  return `${method} ${path} sha-256=${sha256}`;
}

/** The path can name no other host. */
export function parseOffer(value: string | null): DownloadOffer | undefined {
  const [, method, path, sha256] =
    /^(GET|POST) (\/(?!\/)[^\s\\]*) sha-256=([\da-f]{64})$/.exec(value ?? "") ?? [];
  return path ? { method: method as "GET" | "POST", path, sha256: sha256! } : undefined;
}

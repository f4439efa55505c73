/**
 * The certificate of an onion's port 443. It shares nothing with the local side's, or with that of
 * an earlier address, and its dates are the same for every site.
 * @module
 */

import { join } from "node:path";
import { utf8 } from "../base/bytes.ts";
import { causeOf, FAILURE, quietly } from "../base/errors.ts";
import { writeFileAtomically } from "../store/files.ts";
import { type CertificateSource, type Pair, type PairFiles, pairOf, readPair } from "./pair.ts";
import { encodePem } from "./pem.ts";
import { generateKeyPem, selfSignedCertificate, signingKeyOf } from "./signing.ts";

const HOUR_MS = 3_600_000;
/** A visitor's clock may be this far behind at the turn of the year. */
const CLOCK_SLACK_MS = 48 * HOUR_MS;

export function onionCertificateFiles(folder: string): PairFiles {
  return {
    kind: "self-signed",
    certPath: join(folder, "onion.crt"),
    keyPath: join(folder, "onion.key"),
  };
}

/**
 * The pair is kept in `folder`, since a new one would show visitors each restart. A throwaway
 * address has no folder.
 */
export async function onionCertificateSource(
  address: string,
  folder: string | undefined,
): Promise<CertificateSource> {
  const files = onionCertificateFiles(folder ?? "");
  let pair: Pair | undefined;
  let problem: string | undefined;
  if (folder) quietly(FAILURE, () => pair = readPair(files));

  const renew = async (): Promise<void> => {
    const year = new Date(Date.now() - CLOCK_SLACK_MS).getUTCFullYear();
    if (pair?.leaf.names.join() === address && pair.leaf.notBefore.getUTCFullYear() === year) {
      return;
    }
    const key = await generateKeyPem();
    const certificate = await selfSignedCertificate(await signingKeyOf(key), {
      names: [address],
      from: new Date(Date.UTC(year, 0)),
      until: new Date(Date.UTC(year + 2, 0)),
    });
    const chain = encodePem("CERTIFICATE", certificate);
    if (folder) {
      writeFileAtomically(files.keyPath, key);
      writeFileAtomically(files.certPath, chain);
    }
    pair = pairOf(files, { chain: utf8(chain), key: utf8(key) });
  };
  await renew();
  const timer = setInterval(
    () => renew().then(() => problem = undefined, (error) => problem = causeOf(error)),
    HOUR_MS,
  );
  return { current: () => pair!, problem: () => problem, close: () => clearInterval(timer) };
}

/** A visitor's own key for a private onion. @module */

import { generateClientKeys } from "../onion/client_key.ts";

/** An X25519 pair, each half as 52 base32 characters. */
export interface ClientKeyPair {
  /** Send this to the service's owner, for `authorizedClients` or `clients add --key`. */
  readonly publicKey: string;
  /** Keep this, for `torClient`'s `keys` or Tor Browser. */
  readonly privateKey: string;
}

/** Makes a pair on the visitor's side, so that the private half never travels. */
export async function generateClientKey(): Promise<ClientKeyPair> {
  const { publicKey, privateKey } = await generateClientKeys();
  return { publicKey, privateKey: privateKey.reveal() };
}

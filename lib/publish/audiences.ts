/** How the site is shown to each side. @module */

import { Secret } from "../base/secret.ts";
import { deriveSecret, type Identity } from "../onion/identity.ts";
import type { Audience } from "../filters/shared_headers.ts";

/** It shows file times anyway, so its ETags have nothing to hide. */
export const LOCAL_AUDIENCE: Audience = {
  id: "local",
  tagKey: new Secret("local"),
  hidesTimes: false,
  isPrivate: false,
  portableTags: false,
};

/**
 * The backends of one frontend share no secret, so their tags are keyed by its address, and made
 * from content alone: there is then no file time in them to guess at.
 */
export function onionAudience(
  identity: Identity,
  { isPrivate, frontend }: { isPrivate: boolean; frontend: string | undefined },
): Audience {
  return {
    id: isPrivate ? "private onion" : "onion",
    tagKey: frontend ? new Secret(frontend) : deriveSecret(identity, "etag"),
    hidesTimes: true,
    isPrivate,
    portableTags: frontend !== undefined,
    onion: frontend ?? identity.address,
  };
}

/** Stands for the address of another tor's onion, where the owner has not given it. */
export const UNKNOWN_ONION = "unknown.onion";

/** The site's name for an app. Any other Host is the visitor's invention, and no base for links. */
export function onionNameFor(host: string, address: string): string {
  const isOurs = address === UNKNOWN_ONION
    ? /(^|\.)[a-z2-7]{56}\.onion$/.test(host)
    : host.endsWith(`.${address}`);
  return isOurs ? host : address;
}

/**
 * Lets `staticSite` know a request that came through `serveOnion`. It is keyed by the request and
 * the info object themselves, which no header can imitate.
 */
export const audienceOfRequest = new WeakMap<object, Audience>();

/** Where an app listens. @module */

import { resolve } from "node:path";
import { withHome } from "../base/paths.ts";

export const TARGET_FORMS = 'a port such as 3000, "http://HOST:PORT" with no path, or "unix:PATH"';

/** The form in which a target is kept: `http://HOST:PORT` or `unix:PATH`. Undefined for none. */
export function parseAppTarget(text: string): string | undefined {
  if (/^unix:./.test(text)) return `unix:${withHome(text.slice(5))}`;
  const withHost = text.replace(/^:?(?=\d+$)/, "localhost:");
  const written = /^(?:http:\/\/([^/?#@\s]+)|([^/?#@\s]+:\d+))\/?$/i.exec(withHost);
  const url = written && URL.parse(`http://${written[1] ?? written[2]}`);
  // An onion's name would go to this machine's resolver.
  if (!url || url.port === "0" || /\.onion\.?$/.test(url.hostname)) return undefined;
  return `http://${url.hostname}:${url.port || 80}`;
}

/** Returns the target with a socket's relative path taken from `folder`. */
export function absoluteTarget(target: string, folder: string): string {
  return target.startsWith("unix:") ? `unix:${resolve(folder, target.slice(5))}` : target;
}

export function hostAndPortOf(target: string): { host: string; port: number } | undefined {
  const [, host, port] = /^http:\/\/(.*):(\d+)$/.exec(target) ?? [];
  return host ? { host, port: Number(port) } : undefined;
}

export const OWN_HOSTS: readonly string[] = ["localhost", "127.0.0.1", "[::1]", "0.0.0.0", "[::]"];

/** One text for all the ways to name a port of this machine. */
export function identityOf(target: string): string {
  const address = hostAndPortOf(target);
  return address && OWN_HOSTS.includes(address.host) ? `http://localhost:${address.port}` : target;
}

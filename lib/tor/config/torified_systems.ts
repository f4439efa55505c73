/** Knows the systems that send all of their traffic through a tor of their own. @module */

import { quietly, SYSTEM_ERROR } from "../../base/errors.ts";

const WHONIX_MARKERS = [
  "/usr/share/anon-ws-base-files/workstation",
  "/usr/share/anon-gw-base-files/gateway",
  "/usr/share/whonix/marker",
  "/etc/whonix_version",
];

export function torifiedSystem(): "Whonix" | "Tails" | undefined {
  if (WHONIX_MARKERS.some((path) => textAt(path) !== undefined)) return "Whonix";
  const release = textAt("/etc/os-release") ?? "";
  return /^((ID|NAME)="?tails"?$|TAILS_)/im.test(release) ? "Tails" : undefined;
}

function textAt(path: string): string | undefined {
  let text: string | undefined;
  const mayRead = Deno.permissions.querySync({ name: "read", path }).state === "granted";
  if (Deno.build.os === "linux" && mayRead) {
    quietly(SYSTEM_ERROR, () => text = Deno.readTextFileSync(path));
  }
  return text;
}

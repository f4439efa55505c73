/** Finds the tor program, and learns what it can do. @module */

import { delimiter, join } from "node:path";
import { fromUtf8 } from "../../base/bytes.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import { IS_WINDOWS } from "../../base/paths.ts";

export interface TorProgram {
  readonly path: string;
  readonly version: string;
  readonly hasProofOfWork: boolean;
}

/** There is no tor that we can use. Local HTTP can go on without it. */
export class TorUnavailable extends Failure {}

const OLDEST = "0.4.8";
const PROBE_MS = 10_000;
/** Services and desktop launchers often start with these left out of PATH. */
const USUAL_FOLDERS = ["/usr/local/bin", "/opt/homebrew/bin"];

const INSTALL = IS_WINDOWS
  ? "Get the Tor Expert Bundle from torproject.org, and set tor.binary"
  : Deno.build.os === "darwin"
  ? 'Install it with "brew install tor"'
  : 'Install it with "sudo apt-get install tor" (which also starts a system tor), or set tor.binary';

export async function findTor(binary: string | undefined): Promise<TorProgram> {
  // A bare name is left for the runtime to find, so that --allow-run=tor is permission enough.
  const path = binary ?? "tor";
  const version = /^Tor version (\d+(?:\.\d+)+)/m.exec(await ask(path, "--version"))?.[1];
  if (!version) throw new TorUnavailable(`"${path}" does not answer as tor does. ${INSTALL}.`);
  if (isOlder(version, OLDEST)) {
    throw new TorUnavailable(
      `tor ${version} is too old: ${OLDEST} or later is needed. Upgrade it, or set tor.binary.`,
    );
  }
  return { path, version, hasProofOfWork: /^pow: yes/m.test(await ask(path, "--list-modules")) };
}

/** The names of the options that this tor takes. */
export async function listOptions({ path }: TorProgram): Promise<string[]> {
  const names = (await ask(path, "--list-torrc-options")).match(/^\w+(?=\r?$)/gm);
  if (!names) throw new TorUnavailable(`"${path}" does not list its options. ${INSTALL}.`);
  return names;
}

async function ask(path: string, flag: string): Promise<string> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), PROBE_MS);
  try {
    const command = new Deno.Command(path, { args: [flag], stdin: "null", signal: stop.signal });
    return fromUtf8((await command.output()).stdout);
  } catch (cause) {
    const why = cause instanceof Deno.errors.NotFound ? "it was not found" : causeOf(cause);
    throw new TorUnavailable(`Cannot run the tor program "${path}": ${why}. ${INSTALL}.`, {
      cause,
    });
  } finally {
    clearTimeout(timer);
  }
}

/** Returns the known vulnerabilities of this version that matter to an onion service. */
export function knownVulnerabilities(version: string): string[] {
  const fixes = [
    ["0.4.9.9", "a visitor can crash a service that uses proof of work (TROVE-2026-020)"],
    ["0.4.9.11", "a rendezvous point can impersonate a service (bug 41297)"],
  ] as const;
  const has = isOlder(version, "0.4.9") ? "may have" : "has";
  return fixes.filter(([fixedIn]) => isOlder(version, fixedIn))
    .map(([fixedIn, what]) =>
      `tor ${version} ${has} a known flaw: ${what}. Upgrade to ${fixedIn} or later`
    );
}

function isOlder(version: string, than: string): boolean {
  const [own, other] = [version, than].map((text) => text.split(".").map(Number));
  const difference = other!.map((part, index) => (own![index] ?? 0) - part).find((step) =>
    step !== 0
  );
  return (difference ?? 0) < 0;
}

/** The path of the first of these programs that is installed. */
export function findProgram(names: readonly string[]): string | undefined {
  const folders = [
    ...(Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean),
    ...USUAL_FOLDERS,
  ];
  return names.flatMap((name) =>
    folders.map((folder) => join(folder, IS_WINDOWS ? `${name}.exe` : name))
  )
    .find((path) => {
      try {
        return Deno.statSync(path).isFile;
      } catch {
        return false;
      }
    });
}

/** Who else on this machine can read, change or swap a folder. @module */

import { dirname, resolve } from "node:path";
import { Failure } from "../base/errors.ts";
import { IS_WINDOWS, realPathOf, statIfPresent } from "../base/paths.ts";
import { shellWord } from "../base/text.ts";

const STICKY = 0o1000;
const FIRST_PERSONAL_UID = 1000;

/** Throws unless only this user, and root, can change the folder or put another in its place. */
export function checkTrusted(folder: string): void {
  if (IS_WINDOWS) return;
  const refuse = (why: string): Failure => new Failure(`Cannot keep keys in "${folder}": ${why}`);

  const own = statIfPresent(folder);
  if (own && !own.isDirectory) throw refuse("it is a file. Move it, or name another folder.");
  if (own && own.uid !== Deno.uid()) {
    throw refuse(`it belongs to user ${own.uid}. Run as that user, or chown it to yourself.`);
  }
  if (own && othersCanWrite(own)) {
    throw refuse(`other users can write to it. Run: chmod 700 ${shellWord(folder)}`);
  }
  // A link can be swapped where it stands, and its target where that stands.
  for (const parent of new Set([...parentsOf(resolve(folder)), ...parentsOf(realPathOf(folder))])) {
    const info = statIfAllowed(parent);
    if (!info) continue;
    if (info.uid !== 0 && info.uid !== Deno.uid()) {
      throw refuse(`user ${info.uid} owns "${parent}", and could swap it. Name another folder.`);
    }
    if (othersCanWrite(info) && !(info.mode! & STICKY)) {
      throw refuse(
        `other users can write to "${parent}", and could swap it. ` +
          `Run: chmod go-w ${shellWord(parent)}`,
      );
    }
  }
}

/** True when anyone but the owner has any access. Always false on Windows, which has no modes. */
export function isExposed(path: string): boolean {
  return !IS_WINDOWS && ((statIfPresent(path)?.mode ?? 0) & 0o077) !== 0;
}

/** Takes all access away from other users. */
export function makePrivate(path: string): void {
  if (!IS_WINDOWS) {
    if (isExposed(path)) Deno.chmodSync(path, Deno.statSync(path).isDirectory ? 0o700 : 0o600);
    return;
  }
  const rights = Deno.statSync(path).isDirectory ? "(OI)(CI)F" : "F";
  const args = [path, "/inheritance:r", "/grant:r", `${Deno.env.get("USERNAME")}:${rights}`];
  if (!new Deno.Command("icacls", { args }).outputSync().success) {
    throw new Failure(`Cannot make "${path}" private with icacls. Use a folder on an NTFS disk.`);
  }
}

function othersCanWrite({ mode, gid }: Deno.FileInfo): boolean {
  // Many systems give each person a group of their own, and make new folders writable by it.
  const isPersonalGroup = gid === Deno.uid() && gid! >= FIRST_PERSONAL_UID && gid === Deno.gid();
  return (mode! & (isPersonalGroup ? 0o002 : 0o022)) !== 0;
}

/** Under narrow Deno permissions the folders above the data folder cannot be looked at. */
function statIfAllowed(path: string): Deno.FileInfo | undefined {
  const allowed = Deno.permissions.querySync({ name: "read", path }).state === "granted";
  return allowed ? statIfPresent(path) : undefined;
}

function* parentsOf(path: string): Generator<string> {
  while (dirname(path) !== path) yield path = dirname(path);
}

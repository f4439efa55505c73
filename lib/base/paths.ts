/** Questions about paths on this machine. @module */

import { basename, dirname, join, resolve, sep } from "node:path";
import { isMissing } from "./errors.ts";

export const IS_WINDOWS: boolean = Deno.build.os === "windows";

/** Returns true when `path` is `folder` or lies below it. Both must be absolute and normalized. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

export function homeFolder(): string | undefined {
  const variable = IS_WINDOWS ? "USERPROFILE" : "HOME";
  const mayRead = Deno.permissions.querySync({ name: "env", variable }).state === "granted";
  return (mayRead && Deno.env.get(variable)) || undefined;
}

/** Only a shell expands `~`, and not in a file, in quotes, or after `=`. */
export function withHome(path: string): string {
  const home = /^~([/\\]|$)/.test(path) && homeFolder();
  return home ? home + path.slice(1) : path;
}

/** The absolute path with links followed, as far as it exists. */
export function realPathOf(path: string): string {
  const absolute = resolve(path);
  try {
    return Deno.realPathSync(absolute);
  } catch {
    const parent = dirname(absolute);
    return parent === absolute ? absolute : join(realPathOf(parent), basename(absolute));
  }
}

/**
 * Returns undefined when there is nothing at `path`. Any other error is thrown, never taken for
 * that.
 */
export function statIfPresent(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

/**
 * A link to nowhere, or a file that cannot be looked at, is there and will fail with its reason.
 */
export function isPresent(path: string): boolean {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch (error) {
    return !isMissing(error);
  }
}

/** The sorted names in a folder; none when it does not exist. */
export function namesIn(folder: string): string[] {
  try {
    return [...Deno.readDirSync(folder)].map((entry) => entry.name).sort();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw error;
  }
}

/**
 * Changes whenever the file does. The inode and its change time catch the tools that keep a
 * file's size and modification time, such as `cp -p` and `rsync -a`.
 */
export function versionOf(info: Deno.FileInfo): string {
  return `${info.ino}:${info.size}:${info.mtime?.getTime()}:${info.ctime?.getTime()}`;
}

/** Compares the two as `versionOf` would, without building the text. */
export function isSameVersion(left: Deno.FileInfo, right: Deno.FileInfo): boolean {
  return left.ino === right.ino && left.size === right.size &&
    left.mtime?.getTime() === right.mtime?.getTime() &&
    left.ctime?.getTime() === right.ctime?.getTime();
}

/** The version of the file at `path`, for noticing a change by polling. */
export function versionAt(path: string): string {
  try {
    return versionOf(Deno.statSync(path));
  } catch {
    return "unreadable";
  }
}

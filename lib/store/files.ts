/** Writes that are private, synced, and whole or absent after a crash. @module */

import { basename, dirname, join } from "node:path";
import { type FileTree, randomBytes, utf8 } from "../base/bytes.ts";
import { causeOf, Failure, isMissing, quietly, SYSTEM_ERROR } from "../base/errors.ts";
import { IS_WINDOWS, namesIn } from "../base/paths.ts";
import { writeAllSync } from "../base/write_all.ts";

import { statfsSync } from "node:fs";

const DRAFT = /^\..+\.[0-9a-f]{12}\.draft$/;

export function makePrivateFolder(path: string): void {
  Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
}

/** Creates or replaces a file, with mode 0600. */
export function writeFileAtomically(path: string, content: Uint8Array | string): void {
  publishDraft(path, (draft) => writeSynced(draft, content));
}

/** Creates a folder with all its files at once. Fails if one with anything in it is there. */
export function writeFolderAtomically(path: string, files: FileTree): void {
  publishDraft(path, (draft) => {
    const folders = new Set([draft]);
    makePrivateFolder(draft);
    for (const [name, content] of files) {
      const folder = name.endsWith("/") ? join(draft, name) : dirname(join(draft, name));
      makePrivateFolder(folder);
      folders.add(folder);
      if (!name.endsWith("/")) writeSynced(join(draft, name), content);
    }
    folders.forEach(syncFolder);
  });
}

export function renameSynced(from: string, to: string): void {
  Deno.renameSync(from, to);
  new Set([dirname(to), dirname(from)]).forEach(syncFolder);
}

export function removeIfPresent(path: string): void {
  try {
    Deno.removeSync(path, { recursive: true });
  } catch (error) {
    if (!isMissing(error)) throw error;
  }
}

/** Removes a folder so that a crash leaves all of it or none. */
export function removeAtomically(path: string): void {
  const draft = draftFor(path);
  renameSynced(path, draft);
  removeIfPresent(draft);
}

/** Returns true for the name of something that a write has not finished with. */
export function isDraft(name: string): boolean {
  return DRAFT.test(name);
}

/** Clears what crashed writes left. The caller must hold the data folder's lock. */
export function removeDrafts(folder: string): void {
  for (const name of namesIn(folder).filter(isDraft)) removeIfPresent(join(folder, name));
}

/** Marks a draft as in use, for a folder that has no lock of its own. Windows cannot lock a folder. */
export function holdDraft(draft: string): Disposable {
  if (IS_WINDOWS) return new DisposableStack();
  const handle = Deno.openSync(draft);
  quietly(SYSTEM_ERROR, () => handle.tryLockSync(true));
  return handle;
}

/** Removes the drafts for `path` that no process holds, and returns their paths. */
export function removeAbandonedDrafts(path: string): string[] {
  const removed: string[] = [];
  for (const name of namesIn(dirname(path))) {
    if (!isDraft(name) || !name.startsWith(`.${basename(path)}.`)) continue;
    const draft = join(dirname(path), name);
    quietly(SYSTEM_ERROR, () => {
      using handle = IS_WINDOWS ? undefined : Deno.openSync(draft);
      if (handle && !handle.tryLockSync(true)) return;
      removeIfPresent(draft);
      removed.push(draft);
    });
  }
  return removed;
}

/** It is Infinity where the question may not be asked, or the disk does not say. */
export function freeBytesAt(path: string): number {
  // Under narrow Deno permissions the question would stop for a prompt.
  if (Deno.permissions.querySync({ name: "sys", kind: "statfs" }).state !== "granted") {
    return Infinity;
  }
  const { blocks, bavail, bsize, files, ffree } = statfsSync(path);
  return files > 0 && ffree === 0 ? 0 : blocks > 0 ? bavail * bsize : Infinity;
}

export function draftFor(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomBytes(6).toHex()}.draft`);
}

function publishDraft(path: string, write: (draft: string) => void): void {
  const draft = draftFor(path);
  try {
    makePrivateFolder(dirname(path));
    write(draft);
    renameSynced(draft, path);
  } catch (cause) {
    quietly(SYSTEM_ERROR, () => removeIfPresent(draft));
    throw new Failure(
      `Cannot write "${path}": ${causeOf(cause)}. Check the folder's permissions and free space.`,
      { cause },
    );
  }
}

function writeSynced(path: string, content: Uint8Array | string): void {
  using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
  writeAllSync(file, typeof content === "string" ? utf8(content) : content);
  file.syncSync();
}

/** Makes a rename survive a power cut. Windows and some file systems cannot sync a folder. */
export function syncFolder(path: string): void {
  if (IS_WINDOWS) return;
  quietly(SYSTEM_ERROR, () => {
    using folder = Deno.openSync(path);
    folder.syncSync();
  });
}

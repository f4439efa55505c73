/** Reads files so that what comes out is one version, whatever a deploy does meanwhile. @module */

import { createHash } from "node:crypto";
import type { Bytes } from "../base/bytes.ts";
import { isMissing } from "../base/errors.ts";
import {
  type Allocator,
  assemble,
  freshBuffers,
  type Part,
  partsWithin,
  reusedBuffer,
} from "../base/long_body.ts";
import { isSameVersion } from "../base/paths.ts";
import { sleep } from "../base/time.ts";
import { type SiteFile, sizeOf } from "./resolver.ts";

/** The file is no longer the version that was found. */
export class FileChanged extends Error {
  constructor() {
    super("the file changed while it was being read");
  }
}

export class OpenFile implements Disposable {
  readonly #file: SiteFile;
  readonly #handle: Deno.FsFile;
  #known: Deno.FileInfo;

  private constructor(file: SiteFile, handle: Deno.FsFile) {
    this.#file = file;
    this.#handle = handle;
    this.#known = file.info;
  }

  static async open(file: SiteFile): Promise<OpenFile> {
    try {
      // Opening a pipe that has taken the file's place would never return.
      if (!Deno.lstatSync(file.path).isFile) throw new FileChanged();
      const handle = await Deno.open(file.path);
      if (isSameVersion(handle.statSync(), file.info)) return new OpenFile(file, handle);
      handle.close();
      throw new FileChanged();
    } catch (error) {
      throw isMissing(error) ? new FileChanged() : error;
    }
  }

  read(start: number, length: number): Promise<Bytes> {
    return this.#fill(new Uint8Array(length), start);
  }

  /** Yields the parts in chunks, reading each only when it is asked for. Ranges are of the edition. */
  async *chunks(parts: readonly Part[], allocate: Allocator = freshBuffers): AsyncGenerator<Bytes> {
    const layout = this.#file.edition?.parts;
    const stored = layout
      ? parts.flatMap((part) => "end" in part ? [...partsWithin(layout, part)] : [part])
      : parts;
    for (const part of stored) {
      if (!("end" in part)) yield part;
      else {
        for (let start = part.start; start < part.end;) {
          const chunk = part.isBlank
            ? allocate(part.end - start).fill(0)
            : await this.#fill(allocate(part.end - start), start);
          start += chunk.length;
          yield chunk;
        }
      }
    }
  }

  [Symbol.dispose](): void {
    this.#handle[Symbol.dispose]();
  }

  async #fill(bytes: Bytes, start: number): Promise<Bytes> {
    this.#handle.seekSync(start, Deno.SeekMode.Start);
    for (let filled = 0; filled < bytes.length;) {
      const count = await this.#handle.read(bytes.subarray(filled));
      if (count === null) throw new FileChanged();
      filled += count;
    }
    this.#checkUnchanged();
    return bytes;
  }

  /** A file that was renamed over lives on unchanged. One that was written in place does not. */
  #checkUnchanged(): void {
    const [known, now] = [this.#known, this.#handle.statSync()];
    if (isSameVersion(now, known)) return;
    const isWritten = now.size !== known.size || now.mtime?.getTime() !== known.mtime?.getTime();
    // A new change time that no rename or link explains is a write that put the old time back.
    if (isWritten || (now.nlink === known.nlink && this.#isStillAtItsPath())) {
      throw new FileChanged();
    }
    this.#known = now;
  }

  #isStillAtItsPath(): boolean {
    try {
      return Deno.statSync(this.#file.path).ino === this.#known.ino;
    } catch {
      return false;
    }
  }
}

/**
 * How much longer a write could leave the file's version as it is. The runtime gives the change
 * time in whole seconds, and FAT keeps the modification time in steps of two.
 */
export function unsettledMs({ info }: SiteFile): number {
  const [changed, modified] = [Number(info.ctime), Number(info.mtime)];
  const ends = [changed + 1000, modified % 2000 === 0 ? modified + 2000 : 0];
  // The kernel's clock for files lags by a tick. A time in the future settles nothing by waiting.
  return Math.max(0, ...ends.map((end) => end + 15 - Date.now()).filter((left) => left <= 2015));
}

/** Waits while a tool that sets file times could write again unseen. */
export async function waitUntilSettled(file: SiteFile): Promise<void> {
  const { mtime, ctime } = file.info;
  if (Math.abs(Number(mtime) - Number(ctime)) >= 1000 && unsettledMs(file) > 0) {
    await sleep(unsettledMs(file));
  }
}

export async function readWhole(file: SiteFile): Promise<Bytes> {
  using open = await OpenFile.open(file);
  return editionOf(file, await open.read(0, file.info.size));
}

function editionOf({ edition }: SiteFile, stored: Bytes): Bytes {
  return edition ? assemble(stored, edition.parts) : stored;
}

/**
 * For a small file, where three trips to a thread cost many times the read. Undefined on any
 * trouble.
 */
export function readWholeNow(file: SiteFile): Bytes | undefined {
  try {
    if (!Deno.lstatSync(file.path).isFile) return undefined;
    using handle = Deno.openSync(file.path);
    const bytes = new Uint8Array(file.info.size);
    const isWhole = bytes.length === 0 || handle.readSync(bytes) === bytes.length;
    return isWhole && isSameVersion(handle.statSync(), file.info)
      ? editionOf(file, bytes)
      : undefined;
  } catch {
    return undefined;
  }
}

export async function sha256Of(file: SiteFile, signal?: AbortSignal): Promise<string> {
  using open = await OpenFile.open(file);
  const hash = createHash("sha256");
  for await (const chunk of open.chunks([{ start: 0, end: sizeOf(file) }], reusedBuffer())) {
    signal?.throwIfAborted();
    hash.update(chunk);
  }
  return hash.digest("hex");
}

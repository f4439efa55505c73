/** Holds what is unpacked or written while a file is cleaned, in bounded memory. @module */

import type { Bytes } from "../base/bytes.ts";
import { writeAllSync } from "../base/write_all.ts";
import type { Spool } from "../formats/cleaning/cleaning.ts";
import { Span } from "../formats/span.ts";

const BUFFER_BYTES = 2 * 1024 * 1024;

/** Reads a range of an open file. What lies past its end comes as zeros. */
export function readRange(handle: Deno.FsFile, start: number, length: number): Bytes {
  const bytes = new Uint8Array(length);
  handle.seekSync(start, Deno.SeekMode.Start);
  for (let filled = 0; filled < length;) {
    filled += handle.readSync(bytes.subarray(filled)) ?? length;
  }
  return bytes;
}

export interface SpoolOptions {
  /** The system's temporary folder is the default. */
  readonly folder: string | undefined;
  /** It is called at each read and write, and may end the work by throwing. */
  readonly checkTime: () => void;
}

export class FileSpool implements Spool {
  readonly spanFrom: (start: number) => Span;
  readonly #options: SpoolOptions;
  /** It has the bytes that follow those in the file. */
  #buffer = new Uint8Array();
  #buffered = 0;
  #file: Deno.FsFile | undefined;
  #fileBytes = 0;

  constructor(options: SpoolOptions) {
    this.#options = options;
    this.spanFrom = Span.ofGrowing(() => this.size, (start, length) => this.#read(start, length));
  }

  get size(): number {
    return this.#fileBytes + this.#buffered;
  }

  append(bytes: Uint8Array): void {
    this.#options.checkTime();
    if (this.#buffered + bytes.length > BUFFER_BYTES) this.#flush();
    if (bytes.length > BUFFER_BYTES) return this.#write(bytes);
    if (this.#buffered + bytes.length > this.#buffer.length) {
      const larger = new Uint8Array(Math.min(BUFFER_BYTES, 2 * (this.#buffered + bytes.length)));
      larger.set(this.#buffer.subarray(0, this.#buffered));
      this.#buffer = larger;
    }
    this.#buffer.set(bytes, this.#buffered);
    this.#buffered += bytes.length;
  }

  [Symbol.dispose](): void {
    this.#file?.close();
  }

  #read(start: number, length: number): Uint8Array {
    this.#options.checkTime();
    const inBuffer = start - this.#fileBytes;
    if (inBuffer >= 0) return this.#buffer.slice(inBuffer, inBuffer + length);
    if (inBuffer + length > 0) this.#flush();
    return readRange(this.#file!, start, length);
  }

  #flush(): void {
    this.#write(this.#buffer.subarray(0, this.#buffered));
    this.#buffered = 0;
  }

  #write(bytes: Uint8Array): void {
    if (!this.#file) {
      const path = Deno.makeTempFileSync({ dir: this.#options.folder, prefix: "onionhost-" });
      try {
        this.#file = Deno.openSync(path, { read: true, write: true });
      } finally {
        // With no name, the file is gone however the process ends.
        Deno.removeSync(path);
      }
    }
    this.#file.seekSync(this.#fileBytes, Deno.SeekMode.Start);
    writeAllSync(this.#file, bytes);
    this.#fileBytes += bytes.length;
  }
}

/** A body that is still on the disk, and what filters need in order to change it. @module */

import { createHash } from "node:crypto";
import { type BodyPart, lengthOf, partsOfParts } from "../base/body_parts.ts";
import type { Bytes } from "../base/bytes.ts";
import type { Answer } from "../http/answer.ts";
import type { StreamBody } from "../http/body.ts";
import type { MediaType } from "../http/media_types.ts";
import { OpenFile, partsOf } from "./disk.ts";
import type { SiteFile } from "./resolver.ts";
import type { ScratchFile } from "./scratch.ts";

/** The folder that a file was found in. */
export interface FileSource {
  /** Returns an object that is another whenever the disk has been looked at again. */
  generation(): object | undefined;
  find(names: readonly string[]): SiteFile | undefined;
}

interface FileContext {
  /** The names that were looked up, which differ from the file's own when it is a link. */
  readonly names: readonly string[];
  readonly type: MediaType;
  readonly source: FileSource;
}

export class FileBody implements StreamBody, FileContext {
  readonly file: SiteFile;
  readonly names: readonly string[];
  /** The names, joined by slashes. */
  readonly path: string;
  readonly type: MediaType;
  readonly source: FileSource;

  constructor(file: SiteFile, { names, type, source }: FileContext) {
    this.file = file;
    this.names = names;
    this.path = names.join("/");
    this.type = type;
    this.source = source;
  }

  /** Returns the file that has this one's name with a suffix. */
  sibling(suffix: string): SiteFile | undefined {
    return this.source.find(this.names.with(-1, this.names.at(-1) + suffix));
  }

  async *pieces(reader: { keeps: boolean }): AsyncGenerator<Bytes> {
    using open = await OpenFile.open(this.file);
    yield* open.asBody().pieces(reader);
  }

  [Symbol.dispose](): void {
    // Nothing is open until the pieces are read.
  }
}

/** Returns the answer with a transform of its file. */
export function withFile(answer: Answer, file: SiteFile): Answer {
  const body = answer.body as FileBody;
  return file.transform === body.file.transform
    ? answer
    : { ...answer, body: new FileBody(file, body) };
}

/** Returns the file as these parts of what was to be sent for it. */
export function withParts(file: SiteFile, parts: readonly BodyPart[]): SiteFile {
  const digest = createHash("sha256").update(file.transform?.id ?? file.path);
  for (const part of parts) {
    digest.update("end" in part ? `\0${part.start}-${part.end}${part.isBlank}` : part);
  }
  const transform = {
    id: digest.digest("hex"),
    parts: partsOfParts(partsOf(file), parts),
    size: lengthOf(parts),
    copy: file.transform?.copy,
  };
  return { ...file, transform };
}

/** Returns the file as the bytes of a scratch file. */
export function withCopy(file: SiteFile, copy: ScratchFile): SiteFile {
  const id = createHash("sha256").update(file.path).update(copy.sha256).digest("hex");
  return { ...file, transform: { id, parts: partsOf(copy), size: copy.info.size, copy } };
}

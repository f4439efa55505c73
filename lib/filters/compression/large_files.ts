/** Answers with a file that is not kept in memory. @module */

import type { Reply, RequestHead } from "../../http/http.ts";
import type { Coding } from "../../http/codings.ts";
import { OpenFile, sha256Of, waitUntilSettled } from "../../files/disk.ts";
import { sizeOf } from "../../files/resolver.ts";
import { declaresOtherThanUtf8 } from "../../http/charset.ts";
import { represent } from "../representation.ts";
import { entityTag } from "../shared_headers.ts";
import { describeChoice, type FileChoice } from "../../modes/folder/file_choice.ts";
import { LargeSidecars } from "./large_sidecars.ts";
import { VersionMemo } from "../../files/version_memo.ts";

const SNIFFED_BYTES = 16 * 1024;

export class LargeFiles {
  readonly #digests = new VersionMemo<string>();
  readonly #sidecars = new LargeSidecars();

  async answer(
    request: RequestHead,
    { choice, codings }: { choice: FileChoice; codings: readonly Coding[] },
  ): Promise<Reply> {
    const { audience } = choice;
    // Otherwise two versions could share a tag.
    await waitUntilSettled(choice.file);
    const sidecar = await this.#sidecars.smallest(choice, codings);
    const { file, coding } = sidecar ?? { file: choice.file };
    const content = audience.portableTags
      ? await this.#digests.get([file], () => sha256Of(file))
      : file.version + (file.edition?.id ?? "");
    const isUtf8 = choice.type.isText && await startsAsUtf8(choice);

    using cleanup = new DisposableStack();
    const open = cleanup.use(await OpenFile.open(file));
    return represent(request, {
      ...describeChoice(choice),
      tags: [`"${entityTag(audience, content)}${coding ? `-${coding}` : ""}"`],
      isUtf8,
      coding,
      size: sidecar?.size ?? sizeOf(file),
      body: (parts) => {
        const owned = cleanup.move();
        return {
          // A compressed form is always sent whole.
          pieces: (allocate) => open.chunks(sidecar?.parts ?? parts, allocate),
          [Symbol.dispose]: () => owned.dispose(),
        };
      },
    });
  }

  close(): void {
    this.#sidecars.close();
  }
}

async function startsAsUtf8({ file, type }: FileChoice): Promise<boolean> {
  using open = await OpenFile.open(file);
  const start = await open.read(0, Math.min(SNIFFED_BYTES, file.info.size));
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(start, {
      stream: start.length < file.info.size,
    });
    return !declaresOtherThanUtf8(start, type);
  } catch {
    return false;
  }
}

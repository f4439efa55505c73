/** Matroska and WebM: nested elements, each with an id and a size of varying length. @module */

import { Damaged, type Span, tolerating } from "./span.ts";
import { fieldText, type Sink, tracesInField } from "./traces.ts";

const ID = {
  cluster: 0x1f43b675,
  simpleTag: 0x67c8,
  name: 0x45a3,
  text: 0x4487,
  attachedData: 0x465c,
};
/** The segment, tags, a tag, attachments and an attached file. */
const CONTAINERS = [0x18538067, 0x1254c367, 0x7373, 0x1941a469, 0x61a7, ID.simpleTag];

/**
 * Goes into a container by not skipping its content. That needs no stack, and also works for a
 * recording that was never finished, whose sizes are unknown.
 */
export function readMatroska(file: Span, sink: Sink): void {
  let name = "";
  const isWhole = tolerating(() => {
    for (let at = 0; at < file.size;) {
      const idBytes = widthAt(file, at);
      const id = file.number(at, idBytes);
      const sizeBytes = widthAt(file, at + idBytes);
      const mask = 0xff >> sizeBytes;
      const first = file.number(at + idBytes, 1) & mask;
      const rest = file.bytes(at + idBytes + 1, sizeBytes - 1);
      const isUnknown = first === mask && rest.every((byte) => byte === 0xff);
      const content = file.slice(
        at += idBytes + sizeBytes,
        rest.reduce((sum, byte) => sum * 256 + byte, first),
      );
      if (CONTAINERS.includes(id) || (id === ID.cluster && isUnknown)) continue;
      if (id === ID.name) name = fieldText(content);
      else if (id === ID.text) tracesInField(name, fieldText(content)).forEach(sink.report);
      else if (id === ID.attachedData) sink.embedded(content);
      at += content.size;
    }
  });
  if (!isWhole) sink.opaque(file);
}

/** The first set bit says how many bytes a number has. */
function widthAt(file: Span, at: number): number {
  const width = Math.clz32(file.number(at, 1)) - 23;
  if (width > 8) throw new Damaged("an element has no length");
  return width;
}

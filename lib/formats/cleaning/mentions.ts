/** A quick look at a text, which loads none of the readers. @module */

/** Whether a text may hold a file in a `data:` URL. It may say yes in vain. */
export function mayHoldDataUrls({ buffer, byteOffset, length }: Uint8Array): boolean {
  return /;base64,|,%(?:FF%D8|89PNG)/i.test(
    Buffer.from(buffer, byteOffset, length).toString("latin1"),
  );
}

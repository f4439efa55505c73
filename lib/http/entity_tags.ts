/** Makes ETags, and marks those whose bytes a filter has changed. @module */

import { createHmac } from "node:crypto";
import type { Side } from "./side.ts";

/** It lets us give the upstream its own tag back, when a visitor names ours in a condition. */
const CHANGED = "~changed";
const MARKED = new RegExp(`(?:W/)?"([^"]*)${CHANGED}"`, "g");

/** Returns a tag for `content`, without quotes, that no other side has. */
export function entityTag(side: Side, content: string): string {
  return createHmac("sha256", side.tagKey.reveal()).update(content).digest("hex").slice(0, 20);
}

/** Returns the tag for bytes that follow from the upstream's alone, and so can be resumed. */
export function marked(tag: string): string {
  return tag[0] === '"' && !tag.endsWith(`${CHANGED}"`) ? `${tag.slice(0, -1)}${CHANGED}"` : tag;
}

/**
 * Returns the tag for bytes that mean the same as the upstream's, and may differ from one reply to
 * the next.
 */
export function weakened(tag: string): string {
  return marked(tag).replace(/^(W\/)?/, "W/");
}

/** Returns a list of tags as the upstream wrote them. */
export function unmarked(tags: string): string {
  return tags.replace(MARKED, '"$1"');
}

export function tagsInHeader(header: string): string[] {
  return header.match(/(?:W\/)?"[^"]*"/g) ?? [];
}

/**
 * Reads and writes file formats. It does no I/O: whoever has the bytes passes them in.
 * @module
 */

export * from "./age.ts";
export * from "./css/css.ts";
export * from "./html/markup.ts";
export * from "./media/formats.ts";
export * from "./media/span.ts";
export * from "./media/traces.ts";
export * from "./media/xmp.ts";
export * from "./tar.ts";
export * from "./text_edits.ts";
export * from "./toml.ts";

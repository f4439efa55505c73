/**
 * The dashboard, and what draws on a terminal.
 * @module
 */

export * from "./dashboard.ts";
export * from "./line.ts";
export * from "./qr.ts";

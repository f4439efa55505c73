/**
 * The dashboard, and what draws on a terminal.
 * @module
 */

export * from "./dashboard.ts";
export * from "./invitation.ts";
export * from "./line.ts";
export * from "./progress_screen.ts";
export * from "./qr.ts";

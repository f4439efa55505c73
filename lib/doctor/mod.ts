/**
 * Checks that a start would work, and changes nothing.
 * @module
 */

export * from "./checks.ts";
export * from "./diagnose.ts";

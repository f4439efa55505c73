/** Errors that are shown as one message, with no stack trace. @module */

/** An expected error. Its message gives the cause and the remedy. */
export class Failure extends Error {}

/** A wrong command line, which exits with 2 instead of 1. */
export class UsageError extends Failure {}

/** The cause in a few words, without the error number and call that the runtime appends. */
export function causeOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.replace(/ \(os error \d+\).*$/s, "");
}

/** Returns true when a path, or a folder on the way to it, does not exist. */
export function isMissing(error: unknown): boolean {
  return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
}

/** Tells whether an error is one that the caller has reckoned with. */
export type Expected = (error: unknown) => boolean;

/** The system refused: a file is missing, unreadable or full, or a socket or a child has gone. */
export const SYSTEM_ERROR: Expected = (error) =>
  Object.values(Deno.errors).some((kind) => error instanceof kind) ||
  (error instanceof Error && /\(os error \d+\)|already terminated/.test(error.message));

/** A terminal has hung up. The runtime's errors for that have no class and no number. */
export const TERMINAL_GONE: Expected = (error) => error instanceof Error;

/** One of our own errors, or the system's that it would have explained. */
export const FAILURE: Expected = (error) => error instanceof Failure || SYSTEM_ERROR(error);

/** A stored file is missing, or does not hold what it should. */
export const UNUSABLE_FILE: Expected = (error) =>
  FAILURE(error) || [SyntaxError, RangeError, TypeError].some((kind) => error instanceof kind);

/** Runs an action whose expected error changes nothing. Any other error is thrown. */
export function quietly(expected: Expected, action: () => unknown): void {
  try {
    action();
  } catch (error) {
    if (!expected(error)) throw error;
  }
}

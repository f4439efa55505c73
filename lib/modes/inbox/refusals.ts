/** Why an upload is not taken, in the words that its sender reads. @module */

interface Refusal {
  readonly status: number;
  readonly title: string;
  readonly advice: string;
}

const TRY_LATER = "Send less at once, or try again later.";

// deno-fmt-ignore
export const UPLOAD_REFUSALS = {
  "too large": { status: 413, title: "That is too large", advice: "Send the files in several goes." },
  "too many": { status: 413, title: "Those are too many files", advice: "Send them in several goes, or as one archive." },
  "inbox full": { status: 507, title: "The inbox is too full for this", advice: TRY_LATER },
  "disk full": { status: 507, title: "The server's disk is too full for this", advice: TRY_LATER },
  "not stored": { status: 503, title: "The server could not store this", advice: "Try again later." },
  "closed": { status: 503, title: "This inbox has closed", advice: "Ask its owner for a new address." },
  "too often": { status: 429, title: "Those are too many uploads in a short time", advice: "Wait a minute, and try again." },
  "other site": { status: 403, title: "That came from another site", advice: "Use the form on this site." },
  "broken": { status: 400, title: "The upload did not arrive whole", advice: "Try again." },
  "empty": { status: 400, title: "There was nothing to send", advice: "Write a message, or choose a file." },
  "not a form": { status: 415, title: "That is not what the form sends", advice: 'Post multipart/form-data, with the fields "message" and "files".' },
} satisfies Record<string, Refusal>;

export type RefusalKind = keyof typeof UPLOAD_REFUSALS;

export class UploadRefused extends Error {
  readonly kind: RefusalKind;

  constructor(kind: RefusalKind) {
    super(kind);
    this.kind = kind;
  }
}

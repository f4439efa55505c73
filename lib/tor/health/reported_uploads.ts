/** What another tor's events say of one service's uploads. A filter may black out their details. @module */

import type { TorEvent } from "../control/control_port.ts";
import { Descriptors } from "./descriptors.ts";

/** Of two descriptors with as many uploads each, this share cannot all belong to one. */
const ENOUGH = 0.7;
const MIN_UPLOADS = 4;

export class ReportedUploads {
  readonly #descriptors = new Descriptors(() => performance.now());
  readonly #label: string;
  #hasEvents = false;
  #isRedacted = false;
  #sent = 0;
  #accepted = 0;
  #wasPublished = false;

  constructor(label: string) {
    this.#label = label;
  }

  get hasEvents(): boolean {
    return this.#hasEvents;
  }

  get arePublished(): boolean {
    if (this.#isRedacted) {
      return this.#wasPublished ||= this.#accepted >= Math.max(MIN_UPLOADS, ENOUGH * this.#sent);
    }
    this.#wasPublished ||= this.#descriptors.areSettled;
    return this.#wasPublished && this.#descriptors.arePublished;
  }

  problem(): string | undefined {
    return this.#isRedacted ? undefined : this.#descriptors.problem();
  }

  onEvent(event: TorEvent): void {
    const [kind, action, label] = event.words;
    if (kind !== "HS_DESC" || label !== this.#label) return;
    this.#hasEvents = true;
    this.#isRedacted ||= event.words.some((word) => /^X*redactedX*$/.test(word));
    if (action === "UPLOAD") this.#sent++;
    if (action === "UPLOADED") this.#accepted++;
    this.#descriptors.onEvent(event);
  }
}

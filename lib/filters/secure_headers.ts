/** The headers that only a secure local connection carries. @module */

import { type Filter, mapAnswers } from "../http/handler.ts";
import { type HeaderList, headerValue } from "../http/headers.ts";
import { encodeLoosely } from "../http/target.ts";

/** Each is asked anew for every request, so that a reload or a renewal applies at once. */
export interface SecureHeaderOptions {
  /** It is undefined where the certificate is one that browsers refuse. */
  readonly hstsSecs: () => number | undefined;
  /** The onion to advertise, if any. */
  readonly onionLocation: () => string | undefined;
}

export function secureHeaders({ hstsSecs, onionLocation }: SecureHeaderOptions): Filter {
  return (next) => {
    const secured = mapAnswers(next, (answer, { listener, head }) => {
      const seconds = listener === "https" ? hstsSecs() : undefined;
      const onion = onionLocation();
      const added: HeaderList[number][] = [];
      if (seconds !== undefined) added.push(["strict-transport-security", `max-age=${seconds}`]);
      if (onion) added.push(["onion-location", `http://${onion}${encodeLoosely(head.target)}`]);
      const missing = added.filter(([name]) => headerValue(answer.headers, name) === undefined);
      if (missing.length === 0) return answer;
      return { ...answer, headers: [...answer.headers, ...missing], isReused: false };
    });
    return (visit) => visit.isSecure ? secured(visit) : next(visit);
  };
}

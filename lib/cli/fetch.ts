/** `onionhost fetch`. @module */

import { torClient } from "../api/tor_client.ts";
import { utf8 } from "../base/bytes.ts";
import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { reasonPhrase } from "../base/http.ts";
import { printableLines } from "../base/text.ts";
import { readTextFile } from "../base/text_file.ts";
import { checkUrl } from "../client/fetch.ts";
import { torOptions } from "../host/options.ts";
import { makePlan } from "../host/plan.ts";
import { parsePrivateKey } from "../onion/client_key.ts";
import { type Invocation, launchOf } from "./arguments.ts";
import { interruption, writeOut } from "./output.ts";

export async function fetchUrl(invocation: Invocation): Promise<number> {
  const { operand = "", options } = invocation;
  const url = checkUrl(operand.includes("://") ? operand : `http://${operand}`);
  const seconds = Number(options.get("timeout") ?? 120);
  if (!(seconds > 0 && seconds <= 86_400)) {
    throw new UsageError("--timeout takes a number of seconds, up to 86400.");
  }
  const keys = options.has("key-file") ? keysFor(url, options.get("key-file")!) : {};

  // Bridges and a proxy in the settings hold for this tor too.
  const { binary, torrc, route } = torOptions(makePlan(launchOf(invocation)));
  const signal = interruption();
  await using tor = await torClient({
    torBinary: binary,
    torrc,
    ...route,
    keys,
    timeoutMs: Math.ceil(seconds * 1000),
  });
  const response = await tor.fetch(url, { signal });
  const decoder = Deno.stdout.isTerminal() ? new TextDecoder() : undefined;
  try {
    for await (const chunk of response.body ?? []) {
      // A site's bytes must not get to steer the terminal.
      const text = decoder?.decode(chunk, { stream: true }).replaceAll("\r", "").replaceAll(
        "\t",
        "    ",
      );
      writeOut(text === undefined ? chunk : utf8(printableLines(text)));
    }
  } catch (cause) {
    throw cause instanceof Failure
      ? cause
      : new Failure(`The reply was cut short: ${causeOf(cause)}. Try again.`, { cause });
  }
  if (!response.ok) {
    throw new Failure(`The site answered ${response.status} ${reasonPhrase(response.status)}.`);
  }
  return 0;
}

function keysFor({ hostname }: URL, file: string): Record<string, string> {
  const address = /[a-z2-7]{56}\.onion$/.exec(hostname)?.[0];
  if (!address) throw new UsageError("--key-file goes with an onion address only.");
  const key = readTextFile(file).split("\n").map(parsePrivateKey).find(Boolean);
  if (!key) {
    throw new Failure(
      `"${file}" holds no client key. Put in it the 52 characters, or the .auth_private line.`,
    );
  }
  return { [address]: key };
}

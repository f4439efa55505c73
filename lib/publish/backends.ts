/** The table of backends. @module */

import type { Settings } from "../config/settings.ts";
import type { BackendKind } from "./backend.ts";
import { CONTROLLED_TOR } from "./control_kind.ts";
import { EXTERNAL_TOR } from "./external_tor.ts";
import { OWN_TOR } from "./own_tor.ts";

/** The first that the settings choose is used. */
const BACKENDS: readonly BackendKind[] = [EXTERNAL_TOR, CONTROLLED_TOR, OWN_TOR];

/** Returns undefined when Tor is off. */
export function backendKindOf(settings: Settings): BackendKind | undefined {
  return settings["tor.enabled"] ? BACKENDS.find((kind) => kind.isChosenBy(settings)) : undefined;
}

/** Takes the folders out of paths that lead to the author's disk. @module */

import { accountIn } from "../media/traces.ts";
import { Cleaning } from "./cleaning.ts";

export const LOCAL_PATHS = "paths on the author's disk";

/** A value that is such a path from its start, or that passes through somebody's home folder. */
const LOCAL_PATH =
  /^\s*(?:file:|[a-z]:[\\/]|\\\\[\w.$-]+\\|~\/|(?:\.\.\/)*\/?(?:home|Users|Volumes|media|mnt|tmp|root)\/[^/]+\/|\/(?:tmp|root)\/)/i;
/** The folders of such a path, where it stands within other text. */
const FOLDERS_IN_TEXT =
  /(?:file:\/*)?(?:(?<![a-z])[a-z]:[\\/]|(?<![\w.:/-])\/(?:home|Users)\/)(?:[^"<>|;\r\n{}]{0,400}[\\/])?/gi;
const USER_FOLDER =
  /(?:^|[\\/])(?:home|Users|Documents(?: |%20)and(?: |%20)Settings)[\\/]+([^\\/]{1,64})(?=[\\/])/i;

/** Returns the last name of a path on the author's disk, or undefined for any other value. */
export function withoutFolders(value: string, cleaning: Cleaning): string | undefined {
  // `media/image1.png` within a package is no such path.
  if (!LOCAL_PATH.test(value) || /^\w+\//.test(value)) return undefined;
  note(value, cleaning);
  const name = value.slice(Math.max(value.lastIndexOf("/"), value.lastIndexOf("\\")) + 1);
  return /[\\/]$/.test(value) || USER_FOLDER.exec(`${value}/`)?.[1] === name ? "file" : name;
}

/** Does the same for the paths within a field's code or a connection string. */
export function withoutFoldersInText(text: string, cleaning: Cleaning): string {
  return text.replace(FOLDERS_IN_TEXT, (folders) => {
    note(folders, cleaning);
    return "";
  });
}

function note(path: string, cleaning: Cleaning): void {
  cleaning.removed.add(LOCAL_PATHS);
  const user = USER_FOLDER.exec(path)?.[1];
  if (user && accountIn(user).length > 0) cleaning.report({ kind: "home-path", text: user });
}

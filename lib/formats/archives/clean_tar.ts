/** Cleans each member of a tar archive, and writes it again with no times, owners or attributes. @module */

import type { Cleaning } from "../cleaning/cleaning.ts";
import { accountIn } from "../media/traces.ts";
import { Damaged, Span } from "../span.ts";
import { TAR_END, tarHeader, type TarMember, tarMembers, tarPadding } from "../tar.ts";
import { checkPaths, frozenMembers, isLeftover, plainMode } from "./members.ts";

/** 1 January 1980, as in a ZIP. GNU tar warns of a time of 0. */
const NO_TIME = 315_532_800;
/** A file, a hard link, a link, a device, a folder and a pipe. Any other type is an extension. */
const KNOWN_TYPES = /^[0-7]$/;

export async function cleanTar(file: Span, cleaning: Cleaning): Promise<Span> {
  const members: (TarMember & { size: number })[] = [];
  for (const member of tarMembers(file)) {
    cleaning.countMembers(1);
    members.push({ ...member, size: member.content.size });
  }
  const isFrozen = await frozenMembers(members, ({ content }) => content);
  const pieces: Span[] = [];
  for (const member of members) {
    const { path, type, mode, owners, time, hasAttributes } = member;
    for (const owner of owners) accountIn(owner).forEach(cleaning.report);
    if (owners.length > 0 || time !== NO_TIME || hasAttributes) {
      cleaning.removed.add("the archive's times and owners");
    }
    if (isLeftover(path, cleaning)) continue;
    checkPaths(member, cleaning);
    if (!KNOWN_TYPES.test(type)) {
      throw new Damaged(`"${path}" is sparse, or of a type that we do not know`);
    }
    const cleaned = member.size === 0 ? undefined : await cleaning.member(path, {
      open: () => member.content,
      isFrozen: isFrozen(path),
      pack: (content) => cleaning.keep(content, file),
    });
    const content = cleaned ?? member.content;
    const header = tarHeader({
      ...member,
      size: content.size,
      mode: plainMode(mode, type === "5"),
      time: NO_TIME,
    });
    pieces.push(cleaning.write([header]), content, cleaning.write([tarPadding(content.size)]));
  }
  return Span.join([...pieces, TAR_END]);
}

/** Tells which kind of document a ZIP is, if it is one. @module */

import type { Package, PackageRules } from "../archives/clean_zip.ts";
import { epubRules } from "./epub.ts";
import { officeOpenXmlRules } from "./office_open_xml.ts";
import { openDocumentRules } from "./open_document.ts";

const SIGNATURE = /^(_xmlsignatures\/.|META-INF\/(document|macro|xades)?signatures\.xml$)/i;

export async function packageRules(archive: Package): Promise<PackageRules | undefined> {
  const { paths, cleaning } = archive;
  const has = (pattern: RegExp): boolean => paths.some((path) => pattern.test(path));
  if (has(/^(Index\/Document\.iwa|Index\.zip|index\.apxl|buildVersionHistory\.plist)$/)) {
    cleaning.refuse({ why: "it is an iWork document", hidesContent: true });
  }
  const rules = has(/^(\[Content_Types\]\.xml|docProps\/core\.xml)$/i)
    ? await officeOpenXmlRules(archive)
    : has(/^META-INF\/container\.xml$/)
    ? epubRules(archive)
    : (await archive.text("mimetype")).includes("opendocument") ||
        (await archive.text("META-INF/manifest.xml")).includes("manifest:file-entry")
    ? await openDocumentRules(archive)
    : undefined;
  if (rules && has(SIGNATURE)) {
    cleaning.refuse({
      why: "it is signed, and a change would break the signature",
      hidesContent: false,
    });
  }
  return rules;
}

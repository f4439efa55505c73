/** Photos, videos and documents that give their maker away, made by the usual tools. */

import { Buffer } from "node:buffer";
import { needing, run } from "./system.js";

export const NEEDS_MEDIA_TOOLS = needing("exiftool", "ffmpeg", "heif-enc", "avifenc", "cjxl");

/** Every name, number and place in these files has one of these in it. */
export const SECRETS = /Annika|SN77123|48\.8583/;

const PHOTO_TAGS = "-GPSLatitude=48.8583 -GPSLatitudeRef=N -GPSLongitude=2.2944 " +
  "-GPSLongitudeRef=E -SerialNumber=SN77123 -Artist=Annika -XMP-dc:Creator=Annika";

const RECIPE = `
ff() { ffmpeg -v error "$@"; }
tag() { exiftool -q -m -overwrite_original "$@"; }
ff -f lavfi -i testsrc=s=128x64:d=1 -frames:v 1 a.png -frames:v 1 a.jpg -frames:v 1 a.webp -frames:v 1 a.tif
heif-enc a.png -o a.heic >/dev/null; avifenc -s 10 a.png a.avif >/dev/null
cjxl --container=1 a.png a.jxl 2>/dev/null
for name in iptc notice xmp thumb; do cp a.jpg $name.jpg; done
tag ${PHOTO_TAGS} a.jpg a.png a.webp a.tif a.heic a.avif a.jxl
tag -Orientation#=6 a.jpg a.png a.webp
tag -IPTC:By-line=Annika iptc.jpg
tag '-Copyright=(c) 2026 Annika' notice.jpg
tag -XMP-iptcCore:CreatorWorkEmail=Annika@example.org xmp.jpg
tag '-ThumbnailImage<=a.jpg' thumb.jpg
film="-f lavfi -i testsrc=s=128x64:d=0.4 -f lavfi -i sine=d=0.4"
place="-metadata location=+48.8583+002.2944/"
ff $film -pix_fmt yuv420p $place a.mov
ff -i a.mov -c copy loci.mp4
ff -i a.mov -c copy -movflags use_metadata_tags+faststart $place -metadata author=Annika keys.mp4
ff -i a.mov -c copy -movflags frag_keyframe+empty_moov -metadata artist=Annika fragments.mp4
ff -i a.mov -c copy $place a.mkv
ff $film -deadline realtime -metadata artist=Annika a.webm
for kind in mp3 flac ogg opus m4a wav aiff; do
  ff -f lavfi -i sine=d=0.2 -metadata artist=Annika -metadata author=Annika a.$kind
done
ff -i a.mov a.gif; tag -XMP-dc:Creator=Annika -Comment=Annika a.gif
for kind in mp3 flac m4a; do
  ff -i a.$kind -i a.jpg -map 0 -map 1 -c copy -disposition:v attached_pic cover.$kind
done
`;

let made;

/** The files by name. They are made once for a test file. */
export function mediaFiles() {
  return made ??= (async () => {
    const folder = Deno.makeTempDirSync();
    try {
      await run(["sh", "-ec", RECIPE], { cwd: folder });
      const files = Object.fromEntries(
        [...Deno.readDirSync(folder)].map((
          { name },
        ) => [name, Buffer.from(Deno.readFileSync(`${folder}/${name}`))]),
      );
      return { ...files, "trailer.jpg": Buffer.concat([files["notice.jpg"], files["loci.mp4"]]) };
    } finally {
      Deno.removeSync(folder, { recursive: true });
    }
  })();
}

/** What exiftool shows of each file in a folder, by the file's name. */
export async function tagsIn(folder) {
  const { stdout } = await run(["exiftool", "-json", "-n", "-ee", "-a", "-G4", "-b", "."], {
    cwd: folder,
    check: false,
  });
  return Object.fromEntries(JSON.parse(stdout).map((tags) => [tags.SourceFile.slice(2), tags]));
}

/** A digest of each decoded frame, of picture and of sound. */
export async function decoded(path) {
  if (path.endsWith(".jxl")) await run(["djxl", path, path += ".ppm"]);
  if (/\.(heic|avif)$/.test(path)) {
    await run(["heif-convert", "--quiet", path, `${path}.y4m`]);
    path += ".y4m";
  }
  return (await run(["ffmpeg", "-v", "error", "-xerror", "-i", path, "-f", "framemd5", "-"]))
    .stdout;
}

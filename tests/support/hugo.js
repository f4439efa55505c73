/** A small blog, built by the real Hugo. */

import { run, tempFolder } from "./system.js";

const PAGE = `<!DOCTYPE html><html><head><meta charset="utf-8"><title>{{ .Title }}</title>
<link rel="canonical" href="{{ .Permalink }}">
<link rel="icon" href="{{ "icon.svg" | absURL }}">
<link rel="alternate" type="application/rss+xml" href="{{ "index.xml" | absURL }}">
{{ $style := resources.Get "css/main.css" | resources.ExecuteAsTemplate "css/main.css" . | fingerprint }}
<link rel="stylesheet" href="{{ $style.Permalink }}" integrity="{{ $style.Data.Integrity }}">
<link rel="stylesheet" href="{{ "css/plain.css" | absURL }}?ver=6.1">
</head><body><h1>{{ .Title }}</h1>{{ .Content }}
<img src="{{ "icon.svg" | absURL }}" srcset="{{ "icon.svg" | absURL }} 2x">
{{ range site.RegularPages }}<a href="{{ .Permalink }}">{{ .Title }}</a>{{ end }}</body></html>`;

export async function buildHugoSite(destination, baseUrl) {
  using source = tempFolder({
    "config.toml": `baseURL = "${baseUrl}"\ntitle = "Blog"\ndisableKinds = ["taxonomy", "term"]\n`,
    "layouts/_default/list.html": PAGE,
    "layouts/_default/single.html": PAGE,
    "assets/css/main.css": `h1 { color: rgb(1, 2, 3); background: url({{ "back.svg" | absURL }}) }`,
    "static/css/plain.css": "p { margin: 0 }",
    "static/icon.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>',
    "static/back.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>',
    "content/posts/one.md":
      '---\ntitle: One\naliases: ["/first/"]\n---\nSee [two]({{< ref "two" >}}).',
    "content/posts/two.md": "---\ntitle: Two\n---\nThe end.",
  });
  await run(["hugo", "--quiet", "--cacheDir", source.at("cache"), "-d", destination], {
    cwd: source.path,
  });
}

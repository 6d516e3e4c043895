#include "tools/http/html.h"

#include <fmt/format.h>

#include "absl/strings/str_replace.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

constexpr std::string_view kStyle = R"(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1b1f24; --dim: #59636e;
  --line: #dfe3e8; --good: #1a7f37; --warn: #9a6700; --bad: #cf222e; --one: #0969da; --two: #bc4c00 }
@media (prefers-color-scheme: dark) { :root { --page: #0d1117; --card: #161b22; --ink: #e6edf3;
  --dim: #9198a1; --line: #30363d; --good: #3fb950; --warn: #d29922; --bad: #f85149;
  --one: #4493f8; --two: #f0883e } }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.45 system-ui, sans-serif }
main { max-width: 64rem; margin: auto; padding: 1rem; display: grid; gap: 1rem;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, 26rem), 1fr)) }
header, section { background: var(--card); border-radius: 8px; padding: 1rem; overflow-wrap: anywhere }
header { border-left: 6px solid currentColor }
header, .wide { grid-column: 1 / -1 }
h1 { font-size: 1.3rem; margin: 0 }
h2 { font-size: 1rem; margin: 0 0 .5rem }
p { margin: .4rem 0 0; color: var(--dim) }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th { color: var(--dim); font-weight: normal; text-align: left; white-space: nowrap }
th, td { padding: .3rem .6rem .3rem 0 }
tr + tr td { border-top: 1px solid var(--line) }
.short { white-space: nowrap }
.bar { height: .55rem; min-width: 3rem; border-radius: 4px; background: var(--line); overflow: hidden }
.bar div { height: 100%; background: var(--one) }
td:has(.bar) { width: 30% }
svg { width: 100%; height: 7rem; border-bottom: 1px solid var(--line); overflow: visible }
polyline { fill: none; stroke: currentColor; stroke-width: 2; vector-effect: non-scaling-stroke }
.good { color: var(--good) } .warn { color: var(--warn) } .bad { color: var(--bad) }
.written { color: var(--one) } .read { color: var(--two) }
@media (max-width: 30rem) { body { font-size: 13px } main { padding: .5rem; gap: .5rem } }
)";

}  // namespace

std::string Escaped(std::string_view text) {
  return absl::StrReplaceAll(
      Printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

std::string Document(std::string_view title, std::string_view body_markup) {
  return fmt::format(R"(<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta http-equiv="refresh" content="10">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{}</title><style>{}</style></head>
<body><main>{}</main></body></html>
)",
                     Escaped(title), kStyle, body_markup);
}

}  // namespace evenfs::tools

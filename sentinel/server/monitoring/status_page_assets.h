// The status page's style and script.
#pragma once

#include <string_view>

namespace redoubt {

// The heights of .node and of its gaps are also kNodeHeight and kNodeGap in status_page.cc.
inline constexpr std::string_view kPageStyle = R"css(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --line: #dcdfe5; --text: #1c2128;
  --dim: #636c79; --good: #17803d; --warning: #a85f00; --bad: #cf222e }
@media (prefers-color-scheme: dark) { :root { --page: #101318; --card: #191d24; --line: #313743;
  --text: #e4e8ee; --dim: #939cab; --good: #4ac26b; --warning: #e3a93a; --bad: #ff6b6b } }
.good { --tone: var(--good) } .neutral { --tone: var(--dim) }
.warning { --tone: var(--warning) } .bad { --tone: var(--bad) }
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums }
main { max-width: 1240px; margin: auto; padding: 20px 24px 48px }
a { color: inherit; text-decoration: none } a:hover, p a { text-decoration: underline }
h1, h2, h3, p, ul { margin: 0 }
h1 { font-size: 22px; color: var(--tone) }
h2 { margin: 26px 0 10px; font-size: 12px; letter-spacing: .07em; text-transform: uppercase;
  color: var(--dim) }
h3 { font-size: 17px }
small, .dim { color: var(--dim); font-size: 12px }
code { font: 12.5px ui-monospace, monospace }
header, .card { background: var(--card); border: 1px solid var(--line); border-radius: 10px;
  padding: 14px 18px; min-width: 0 }
header { display: flex; flex-wrap: wrap; gap: 4px 24px; align-items: center;
  justify-content: space-between; border-left: 6px solid var(--tone) }
.card.warning, .card.bad { border-color: var(--tone) }
.cards { display: grid; gap: 14px;
  grid-template-columns: repeat(auto-fit, minmax(min(520px, 100%), 1fr)) }
.title { display: flex; gap: 10px; align-items: center }
.badge { flex: none; padding: 0 9px; border: 1px solid; border-radius: 10px; color: var(--tone);
  font-size: 12px; font-weight: 600 }
h3, .node > *, .tiles a { overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
.picture { display: grid; grid-template-columns: minmax(0, 5fr) 64px minmax(0, 6fr);
  align-items: center; max-width: 780px; margin: 12px auto 0 }
.replicas { display: grid; gap: 8px; grid-template-columns: minmax(0, 1fr) }
.node { height: 52px; padding: 6px 10px; border: 1px solid var(--line); border-radius: 7px;
  border-left: 4px solid var(--tone); background: color-mix(in srgb, var(--tone) 6%, var(--card)) }
.node > * { display: block } .node em { color: var(--tone); font-style: normal; font-weight: 600 }
.node.chief { border-color: var(--tone) }
path { fill: none; stroke: var(--tone); stroke-width: 2 }
path.warning { stroke-dasharray: 6 4 } path.bad { stroke-dasharray: 2 5 }
.sentinels { display: grid; gap: 8px; grid-template-columns: repeat(auto-fit, minmax(230px, 1fr)) }
.notes { padding: 0; list-style: none }
.notes li { margin-top: 10px; padding: 7px 10px; border-radius: 7px; overflow-wrap: anywhere;
  background: color-mix(in srgb, var(--tone) 13%, var(--card)) }
.tiles { display: grid; gap: 4px; grid-template-columns: repeat(auto-fill, minmax(104px, 1fr));
  max-height: 220px; overflow: auto; margin-bottom: 14px }
.tiles a { height: 24px; padding: 3px 8px; border-radius: 5px; font-size: 12px;
  background: color-mix(in srgb, var(--tone) 16%, var(--card)) }
.tiles .warning, .tiles .bad { background: var(--tone); color: var(--card); font-weight: 600 }
.slots { display: block; width: 100%; height: 30px; border-radius: 7px; font-size: 12px }
.slots text { fill: #fff }
.more { margin-top: 12px }
.events { padding: 6px 18px; overflow-x: auto }
table { width: 100%; border-collapse: collapse }
td, th { padding: 5px 14px 5px 0; text-align: left; vertical-align: baseline; white-space: nowrap }
th { color: var(--dim); font-size: 12px; font-weight: 400 }
td { border-top: 1px solid var(--line) } td code { color: var(--tone) }
.step { text-align: right }
.what { width: 100%; min-width: 260px; white-space: normal; overflow-wrap: anywhere }
.what .badge { margin-left: 6px; white-space: nowrap }
#lost { position: sticky; top: 0; z-index: 1; padding: 10px; text-align: center; font-weight: 600;
  background: var(--bad); color: var(--card) }
#lost:not([hidden]) + main { opacity: .45 }
)css";

// Replaces the page with its successor, in place. What is stale must not look healthy.
inline constexpr std::string_view kPageScript = R"js(
async function refresh() {
  const lost = document.getElementById('lost');
  try {
    const answer = await fetch(location.origin + location.pathname + location.search,
                               {signal: AbortSignal.timeout(6000)});
    if (!answer.ok) throw new Error(answer.statusText);
    const next = new DOMParser().parseFromString(await answer.text(), 'text/html');
    document.title = next.title;
    if (getSelection().isCollapsed) {
      const scrolled = document.querySelector('.tiles')?.scrollTop;
      document.querySelector('main').replaceWith(next.querySelector('main'));
      document.querySelector('.tiles')?.scroll(0, scrolled);
    }
    lost.hidden = true;
  } catch {
    document.title = 'No answer · Redoubt';
    lost.hidden = false;
  }
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);
)js";

}  // namespace redoubt

// What leads from a problem to its findings, and from a finding to its message.
const CASES_AT_FIRST = 20;
const casesOf = [];
for (const found of findings) (casesOf[found.problem] ??= []).push(found);

function leadButton(found, id) {
  const label = found.isOfTraffic ? "Show plot" : "Show message";
  return found.bearer || found.events ? html("button", { id, class: "lead", onclick: () => showFinding(found) }, label) : "";
}

const findingItem = (found, idPrefix) => html("div", { class: "finding" }, badge(found.severity),
  html("p", {}, html("code", {}, found.code), html("span", { class: "where" }, found.place && `${found.place}: `), found.text),
  idPrefix ? leadButton(found, `${idPrefix}-${found.index}`) : "");

function caseList(cases) {
  const list = html("details", { class: "cases" }, html("summary", {}, `All ${cases.length.toLocaleString("en")} findings`));
  const add = (start, end) => list.append(...cases.slice(start, end).map((found) => findingItem(found, "case")));
  const more = html("button", { onclick: () => {
    more.remove();
    add(CASES_AT_FIRST);
    list.children[CASES_AT_FIRST + 1].querySelector("button")?.focus();
  } }, `Show ${(cases.length - CASES_AT_FIRST).toLocaleString("en")} more`);
  list.addEventListener("toggle", () => {
    add(0, CASES_AT_FIRST);
    if (cases.length > CASES_AT_FIRST) list.append(more);
  }, { once: true });
  return list;
}

function addProblemControls() {
  casesOf.forEach((cases, number) => {
    const item = byId(`problem-${number}`), count = new Set(cases.map((found) => found.bearer).filter(Boolean)).size;
    const all = html("button", { id: `bearers-of-${number}`, onclick: () => narrow({ problem: number }) },
      `Show ${count.toLocaleString("en")} bearers`);
    item.children[1].append(cases.length > 1 ? caseList(cases) : "");
    item.append(html("div", { class: "actions" }, leadButton(cases[0], `lead-${number}`), count > 1 ? all : ""));
  });
}

// A finding with no row has its messages below its problem.
function drawLoneLadder(found) {
  byId("lone-ladder")?.remove();
  if (!found?.events) return;
  const item = byId(`problem-${found.problem}`);
  item.classList.remove("folded");
  if (item.closest("details")) item.closest("details").open = true;
  item.append(html("div", { id: "lone-ladder", class: "scroll" }, ladder(eventsOf(found), found, item.clientWidth - 30)));
}

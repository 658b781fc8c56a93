
// The table of bearers, and the controls of the page. The URL holds the view, so that Back, reload and a link keep it.
const BEARERS_A_PAGE = 50, BEARERS_IN_PRINT = 5000, ITEMS_AT_FIRST = 12;
const weight = (bearer) => bearer.findings.reduce((sum, found) => sum + 1000 ** (2 - SEVERITIES.indexOf(found.severity)), 0);

const columns = [
  { title: "Subscriber", cell: (b) => html("span", { class: "identity" }, b.subscriber), key: (b) => b.subscriber, style: "wraps" },
  { title: "ID", cell: (b) => b.id },
  { title: "Kind", cell: (b) => b.kind, style: "kind" },
  { title: "APN", cell: (b) => b.apn, style: "apn" },
  { title: "State", cell: (b) => fill(badge(toneOf(b), b.state), { title: b.end?.text ?? false }, []), key: (b) => b.state },
  { title: "Access", cell: (b) => b.access.startsWith("non") ? "non-3GPP" : "" },
  ...QOS_COLUMNS.map((name) => ({
    title: data.titles[name] || name, style: "wraps", key: (b) => b.qos.order[name] ?? b.qos[name],
    cell: (b) => name === "ARP" ? b.qos.ARP.split(" ")[0] : b.qos[name] ? unbroken(b.qos[name]) : "",
  })),
  { title: "Rule caps", style: "wraps", cell: (b) => [...new Set(b.rules.filter((rule) => rule.caps).map((rule) => rule.qos.MBR))].join(", ") },
  { title: "Traffic", style: "wraps", cell: (b) => b.traffic ? unbroken(b.traffic.volume) : "",
    key: (b) => b.traffic?.loads.reduce((sum, load) => sum + load.octets, 0) },
  { title: "Peak", style: "wraps", cell: (b) => b.traffic ? unbroken(b.traffic.peak) : "",
    key: (b) => b.traffic ? highest(b.traffic.loads.map((load) => load.peak)) : "" },
  { title: "Set-up", cell: (b) => b.setUp, key: (b) => b.seconds ?? "" },
  { title: "Findings", key: (b) => -weight(b), cell: (b) => SEVERITIES.flatMap((severity) => {
    const count = b.findings.filter((found) => found.severity === severity).length;
    return count ? [fill(badge(severity, count), { title: severity }, [])] : [];
  }) },
].filter((column) => bearers.some((bearer) => column.cell(bearer).length !== 0));

const FIRST_VIEW = { search: "", problem: null, profile: null, sort: "", descending: 0, page: 0, lanes: 0, finding: null,
  open: bearers.length === 1 ? [0] : [] };
let view, shown, selectedFor, isPrinting = false;

function viewInUrl() {
  const given = new URLSearchParams(location.hash.slice(1));
  const numbers = (name) => given.get(name).split(".").filter((each) => /^\d+$/.test(each)).map(Number);
  return Object.fromEntries(Object.entries(FIRST_VIEW).map(([name, first]) => [name, !given.has(name) ? first
    : typeof first === "string" ? given.get(name) : name === "open" ? numbers(name) : numbers(name)[0] ?? first]));
}

function go(changes, how = "pushState") {
  view = { ...view, ...changes };
  const differing = Object.entries(view).filter(([name, value]) => String(value) !== String(FIRST_VIEW[name]));
  const query = new URLSearchParams(differing.map(([name, value]) => [name, name === "open" ? value.join(".") : value]));
  if (location.protocol !== "about:") history[how](null, "", `#${query}`); // a frame in a notebook has no URL
  draw();
}

function selected() {
  const rows = searched(view.search).filter((bearer) => (view.profile === null || bearer.profile === view.profile) &&
    (view.problem === null || bearer.findings.some((found) => found.problem === view.problem)));
  const column = columns.find((each) => each.title === view.sort);
  if (!column) return rows;
  const key = column.key || column.cell, sign = view.descending ? -1 : 1;
  const collate = new Intl.Collator(undefined, { numeric: true }).compare;
  const isEmpty = (value) => value === undefined || value === "";
  return rows.map((bearer) => [key(bearer), bearer]).sort(([a], [b]) => isEmpty(a) - isEmpty(b) ||
    sign * (typeof a === "number" && typeof b === "number" ? a - b : collate(String(a), String(b)))).map(([, b]) => b);
}

function select() {
  const choice = JSON.stringify([view.search, view.problem, view.profile, view.sort, view.descending]);
  if (choice !== selectedFor) [shown, selectedFor] = [selected(), choice];
}

function draw() {
  const focused = document.activeElement.id;
  select();
  if (byId("search").value !== view.search) byId("search").value = view.search;
  byId("filter").hidden = view.problem === null && view.profile === null;
  byId("filter").textContent = `${view.problem === null ? "One profile" : casesOf[view.problem]?.[0].code} \u2715`;
  drawTable();
  drawTimeline();
  drawLoneLadder(findings[view.finding]);
  const control = byId(focused);
  (control?.disabled ? control.parentElement.querySelector("button:enabled") : control)?.focus({ preventScroll: true });
}

function pageOf(items, size, name, pager) {
  const page = Math.max(0, Math.min(view[name], Math.ceil(items.length / size) - 1));
  const start = page * size, end = Math.min(start + size, items.length), total = items.length.toLocaleString("en");
  const turn = (label, by, disabled) =>
    html("button", { id: `${name}-${label}`, disabled: disabled && "", onclick: () => go({ [name]: page + by }) }, label);
  pager.replaceChildren(...items.length > size
    ? [`${(start + 1).toLocaleString("en")}\u2013${end.toLocaleString("en")} of ${total}`,
      turn("Previous", -1, !start), turn("Next", 1, end === items.length)]
    : [`${total} shown`]);
  return items.slice(start, end);
}

function rowsOf(bearer) {
  const isOpen = view.open.includes(bearer.index), found = findings[view.finding];
  const toggle = () => go({ open: isOpen ? view.open.filter((each) => each !== bearer.index) : [...view.open, bearer.index],
    finding: null });
  const row = html("tr", { class: "row", id: `bearer-${bearer.index}`, tabindex: 0, "aria-expanded": String(isOpen),
    onclick: (event) => { // a click may be the start or the end of selecting text
      if (!event.target.closest(".identity") && !(getSelection().toString() && row.contains(getSelection().anchorNode))) toggle();
    },
    onkeydown: (event) => {
      if (event.key === "Enter" || event.key === " ") {
        event.preventDefault();
        toggle();
      }
    } },
  columns.map((column) => html("td", { class: column.style || false }, column.cell(bearer))));
  return isOpen ? [row, html("tr", {}, html("td", { class: "detail", colspan: columns.length },
    html("div", {}, detail(bearer, found?.bearer === bearer ? found : null))))] : [row];
}

function drawTable() {
  byId("bearers").tHead.replaceChildren(html("tr", {}, columns.map((column, index) => html("th",
    { "aria-sort": view.sort === column.title && (view.descending ? "descending" : "ascending") },
    html("button", { id: `sort-${index}`, onclick: () =>
      go({ sort: column.title, descending: Number(view.sort === column.title && !view.descending), page: 0, lanes: 0 }) },
    column.title)))));
  const rows = pageOf(shown, isPrinting ? BEARERS_IN_PRINT : BEARERS_A_PAGE, "page", byId("bearer-pager")).flatMap(rowsOf);
  const nothing = html("tr", {}, html("td", { class: "muted", colspan: columns.length }, "No bearer matches."));
  byId("bearers").tBodies[0].replaceChildren(...rows.length ? rows : [nothing]);
}

function moveTo(element, block = "start") {
  element?.scrollIntoView({ block });
  element?.focus({ preventScroll: true });
}

// To what the view is about: a finding's message or plot, or else the bearer that was opened last.
function moveToSubject() {
  const target = document.querySelector(findings[view.finding]?.isOfTraffic ? ".plot.target" : ".ladder .target");
  if (target) moveTo(target, "center");
  else if (view.open !== FIRST_VIEW.open) moveTo(byId(`bearer-${view.open.at(-1)}`));
  else if (view.search || view.problem !== null || view.profile !== null) byId("bearers-section").scrollIntoView();
}

function reveal(bearer, changes) {
  view = { ...view, ...changes };
  select();
  go({ open: [bearer.index], page: Math.floor(shown.indexOf(bearer) / BEARERS_A_PAGE) });
  moveToSubject();
}

function showFinding(found) {
  if (!found.bearer) {
    go({ finding: found.index });
    moveToSubject();
  } else if (view.open.includes(found.bearer.index) && byId(`bearer-${found.bearer.index}`)) {
    reveal(found.bearer, { finding: found.index });
  } else {
    reveal(found.bearer, { finding: found.index, search: "", profile: null, problem: found.problem, lanes: 0 });
  }
}

function narrow(changes) {
  go({ ...FIRST_VIEW, sort: view.sort, descending: view.descending, ...changes });
  byId("bearers-section").scrollIntoView();
  document.querySelector("tr.row")?.focus({ preventScroll: true });
}

function fold(items, button) {
  const later = [...items].slice(ITEMS_AT_FIRST);
  later.forEach((item) => item.classList.add("folded"));
  fill(button, { onclick: () => {
    later.forEach((item) => item.classList.remove("folded"));
    button.hidden = true;
    fill(later[0], { tabindex: -1 }, []).focus({ preventScroll: true });
  } }, [`Show ${later.length.toLocaleString("en")} more`]).hidden = !later.length;
}

function setPrinting(isOn) {
  isPrinting = isOn;
  draw();
}

function followUrl() {
  view = viewInUrl();
  draw();
}

addProblemControls();
for (const name of ["problems", "nodes", "profiles"].filter(byId)) {
  fold((byId(name).tBodies?.[0] ?? byId(name)).children, byId(`more-${name}`));
}
byId("profiles")?.addEventListener("click", ({ target: { dataset } }) => dataset.profile && narrow({ profile: Number(dataset.profile) }));
byId("filter").addEventListener("click", () => {
  go({ problem: null, profile: null, page: 0, lanes: 0 });
  byId("search").focus();
});
byId("search").addEventListener("input", ({ target }) => // one step in the history for a whole search
  go({ search: target.value, page: 0, lanes: 0, finding: null }, view.search ? "replaceState" : "pushState"));
addEventListener("popstate", followUrl);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
byId("bearers-section").hidden = byId("timeline-section").hidden = !bearers.length;
followUrl();
moveToSubject();


// The table of bearers, and the controls of the page.
const BEARERS_A_PAGE = 50, FINDINGS_AT_FIRST = 12, PROFILES_AT_FIRST = 12;
const weight = (bearer) => bearer.findings.reduce((sum, found) => sum + 1000 ** (2 - SEVERITIES.indexOf(found.severity)), 0);

const columns = [
  { title: "Subscriber", cell: (b) => b.subscriber },
  { title: "ID", cell: (b) => b.id },
  { title: "Kind", cell: (b) => b.kind },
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

const view = { words: [], filter: null, sort: null, descending: false, page: 0, timelinePage: 0, open: new Set(), shown: [] };

function searchText(bearer) {
  return bearer.searchText ??= [bearer.subscriber, bearer.kind, bearer.apn, bearer.address, bearer.state, bearer.qos.line,
    inOwnTerms(bearer.qos.line), bearer.access, bearer.end?.text, ...bearer.tunnels.flat(), ...bearer.rules.map((rule) => rule.name),
    ...bearer.filters.map((each) => each.text), ...bearer.findings.map((found) => `${found.code} ${found.severity}`)].join(" ").toLowerCase();
}

// "arp 1" is one term, and must not find ARP 15.
const hasWord = (line, word) => word.includes(" ") ? new RegExp(`${word}\\b`).test(line) : line.includes(word);

function select() {
  view.shown = bearers.filter((bearer) => view.words.every((word) => hasWord(searchText(bearer), word)) &&
    (!view.filter || view.filter.holds(bearer)));
  if (view.sort) {
    const key = view.sort.key || view.sort.cell, sign = view.descending ? -1 : 1;
    const collate = new Intl.Collator(undefined, { numeric: true }).compare;
    const isEmpty = (value) => value === undefined || value === "";
    view.shown = view.shown.map((bearer) => [key(bearer), bearer]).sort(([a], [b]) => isEmpty(a) - isEmpty(b) ||
      sign * (typeof a === "number" && typeof b === "number" ? a - b : collate(String(a), String(b)))).map(([, b]) => b);
  }
  view.page = view.timelinePage = 0;
  byId("filter").hidden = !view.filter;
  if (view.filter) byId("filter").textContent = `${view.filter.label} \u2715`;
  drawTable();
  drawTimeline();
}

function pageOf(items, size, name, pager, redraw) {
  const start = view[name] * size, end = Math.min(start + size, items.length);
  const turn = (label, by, disabled) =>
    html("button", { disabled: disabled && "", onclick: () => { view[name] += by; redraw(); } }, label);
  const total = items.length.toLocaleString("en");
  pager.replaceChildren(...items.length > size
    ? [`${(start + 1).toLocaleString("en")}\u2013${end.toLocaleString("en")} of ${total}`,
      turn("Previous", -1, !start), turn("Next", 1, end === items.length)]
    : [`${total} shown`]);
  return items.slice(start, end);
}

function drawTable() {
  byId("bearers").tHead.replaceChildren(html("tr", {}, columns.map((column) => html("th",
    { "aria-sort": view.sort === column && (view.descending ? "descending" : "ascending") },
    html("button", { onclick: () => {
      view.descending = view.sort === column && !view.descending;
      view.sort = column;
      select();
    } }, column.title)))));
  const rows = pageOf(view.shown, BEARERS_A_PAGE, "page", byId("bearer-pager"), drawTable).flatMap((bearer) => {
    const isOpen = view.open.has(bearer);
    const toggle = () => {
      if (!view.open.delete(bearer)) view.open.add(bearer);
      drawTable();
      byId(`bearer-${bearer.index}`).focus({ preventScroll: true });
    };
    const row = html("tr", { class: "row", id: `bearer-${bearer.index}`, tabindex: 0, "aria-expanded": String(isOpen),
      onclick: toggle, onkeydown: (event) => event.key === "Enter" && toggle() },
    columns.map((column) => html("td", { class: column.style || false }, column.cell(bearer))));
    return isOpen ? [row, html("tr", {}, html("td", { class: "detail", colspan: columns.length }, html("div", {}, detail(bearer))))] : [row];
  });
  const nothing = html("tr", {}, html("td", { class: "muted", colspan: columns.length }, "No bearer matches."));
  byId("bearers").tBodies[0].replaceChildren(...rows.length ? rows : [nothing]);
}

function reveal(bearer) {
  view.open.add(bearer);
  view.page = Math.floor(view.shown.indexOf(bearer) / BEARERS_A_PAGE);
  drawTable();
  byId(`bearer-${bearer.index}`).scrollIntoView({ block: "start" });
}

function folded(items, most, button) {
  const later = [...items].slice(most);
  later.forEach((item) => { item.hidden = true; });
  fill(button, { onclick: () => {
    later.forEach((item) => { item.hidden = false; });
    button.hidden = true;
  } }, [`Show ${later.length.toLocaleString("en")} more`]).hidden = !later.length;
}

function narrow(label, holds) {
  Object.assign(view, { filter: { label, holds }, words: [] });
  byId("search").value = "";
  select();
}

folded(byId("findings").children, FINDINGS_AT_FIRST, byId("more-findings"));
if (byId("profiles")) folded(byId("profiles").tBodies[0].rows, PROFILES_AT_FIRST, byId("more-profiles"));
document.addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.group) {
    narrow(data.groups[dataset.group][1], (bearer) => bearer.findings.some((found) => found.group === Number(dataset.group)));
    reveal(view.shown[0]);
  } else if (dataset.profile) {
    narrow("One profile", (bearer) => bearer.profile === Number(dataset.profile));
  }
  if (dataset.group || dataset.profile) byId("bearers-section").scrollIntoView();
  if (data.groups[dataset.group]?.[2]) document.querySelector(".plot")?.scrollIntoView({ block: "nearest" });
});
byId("filter").addEventListener("click", () => { view.filter = null; select(); });
byId("search").addEventListener("input", (event) => {
  view.words = event.target.value.toLowerCase().match(/(?:qci|5qi|arp) \d+|\S+/g) || [];
  select();
});
byId("bearers-section").hidden = byId("timeline-section").hidden = !bearers.length;
if (bearers.length === 1) view.open.add(bearers[0]);
select();

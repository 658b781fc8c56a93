
"use strict";
const BEARERS_A_PAGE = 50, SUBSCRIBERS_A_PAGE = 10, FINDINGS_AT_FIRST = 12, LADDER_AT_FIRST = 60, LANES = 40;
const QOS_COLUMNS = ["QCI", "ARP", "MBR", "GBR", "APN-AMBR"];
const SEVERITIES = ["error", "warning", "note"];
const data = JSON.parse(document.getElementById("data").textContent);
const text = (number) => data.texts[number];
const inOwnTerms = (line) => line.replace(/QCI|APN-AMBR/g, (name) => data.titles[name]);
const byId = (id) => document.getElementById(id);

// Everything is built through these two, so text from a capture is never parsed as markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat());
  return element;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(svgNamespace, tag), attributes, children);
const svgNamespace = new DOMParser().parseFromString("<svg></svg>", "text/html").body.firstChild.namespaceURI;
const badge = (style, label = style) => html("span", { class: `badge ${style}` }, label);

const bearers = data.bearers.map(([subscriber, id, kind, apn, address, state, qos, findings, events, derived], index) => ({
  index, subscriber: text(subscriber), id: text(id), kind: text(kind), apn: text(apn), address: text(address),
  state: text(state), qos: data.cells[qos], events, derived: text(derived),
  findings: findings.map(([group, frame, words]) => {
    const [severity, code] = data.groups[group];
    return { group, frame, severity, code, text: text(words) };
  }),
}));
const eventsOf = (bearer) => bearer.events.map(([frame, time, qos, ...rest]) => {
  const [file, hop, message, role, action, cause, from, source, to, destination] = rest.slice(0, 10).map(text);
  return { frame: file + frame, time, qos: data.cells[qos], hop, message, role, action, cause, from, source, to,
    destination, marks: rest[10] || {} };
});
const weight = (bearer) => bearer.findings.reduce((sum, found) => sum + 1000 ** (2 - SEVERITIES.indexOf(found.severity)), 0);

const columns = [
  { title: "Subscriber", cell: (b) => b.subscriber },
  { title: "ID", cell: (b) => b.id },
  { title: "Kind", cell: (b) => b.kind },
  { title: "APN", cell: (b) => b.apn, style: "apn" },
  { title: "State", cell: (b) => badge(b.state), key: (b) => b.state },
  ...QOS_COLUMNS.map((name) => ({
    title: data.titles[name] || name, key: (b) => b.qos.order[name] ?? b.qos[name],
    cell: (b) => (name === "ARP" ? b.qos.ARP.split(" ")[0] : b.qos[name]) || "",
  })),
  { title: "Findings", key: (b) => -weight(b), cell: (b) => SEVERITIES.flatMap((severity) => {
    const count = b.findings.filter((found) => found.severity === severity).length;
    return count ? [fill(badge(severity, count), { title: severity }, [])] : [];
  }) },
].filter((column) => bearers.some((bearer) => column.cell(bearer).length !== 0));

const view = { words: [], group: null, sort: null, descending: false, page: 0, timelinePage: 0, open: new Set(), shown: [] };

function searchText(bearer) {
  return bearer.searchText ??= [bearer.subscriber, bearer.kind, bearer.apn, bearer.address, bearer.state, bearer.qos.line,
    inOwnTerms(bearer.qos.line),
    ...bearer.findings.map((found) => `${found.code} ${found.severity}`)].join(" ").toLowerCase();
}

function select() {
  view.shown = bearers.filter((bearer) => view.words.every((word) => searchText(bearer).includes(word)) &&
    (view.group === null || bearer.findings.some((found) => found.group === view.group)));
  if (view.sort) {
    const key = view.sort.key || view.sort.cell, sign = view.descending ? -1 : 1;
    const collate = new Intl.Collator(undefined, { numeric: true }).compare;
    const isEmpty = (value) => value === undefined || value === "";
    view.shown = view.shown.map((bearer) => [key(bearer), bearer]).sort(([a], [b]) => isEmpty(a) - isEmpty(b) ||
      sign * (typeof a === "number" && typeof b === "number" ? a - b : collate(String(a), String(b)))).map(([, b]) => b);
  }
  view.page = view.timelinePage = 0;
  byId("filter").hidden = view.group === null;
  if (view.group !== null) byId("filter").textContent = `${data.groups[view.group][1]} \u2715`;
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
  const table = byId("bearers");
  table.tHead.replaceChildren(html("tr", {}, columns.map((column) => html("th",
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
    return isOpen ? [row, html("tr", {}, html("td", { class: "detail", colspan: columns.length }, detail(bearer)))] : [row];
  });
  const nothing = html("tr", {}, html("td", { class: "muted", colspan: columns.length }, "No bearer matches."));
  table.tBodies[0].replaceChildren(...rows.length ? rows : [nothing]);
}

function detail(bearer) {
  const events = eventsOf(bearer);
  const findings = bearer.findings.map((found) => html("div", { class: "finding" }, badge(found.severity),
    html("p", {}, html("code", {}, found.code), html("span", { class: "where" }, `frame ${found.frame} `), found.text)));
  const where = [bearer.apn && `APN ${bearer.apn}`, bearer.address && `UE address ${bearer.address}`,
    bearer.derived && `derived, not signalled: ${bearer.derived}`].filter(Boolean);
  return [
    ...where.length ? [html("p", { class: "muted" }, where.join(" \u00b7 "))] : [],
    ...findings.length ? [html("h3", {}, "Findings"), ...findings] : [],
    html("h3", {}, "Requested and granted, by interface"), html("div", { class: "scroll" }, statements(bearer, events)),
    html("h3", {}, "Messages"), ladderBox(events, LADDER_AT_FIRST),
  ];
}

function statements(bearer, events) {
  const rows = [], latest = new Map();
  for (const event of events.filter((each) => each.role)) {
    const key = `${event.hop} ${event.role}`, earlier = latest.get(key);
    if (earlier?.qos === event.qos) {  // said again, unchanged
      earlier.frames.push(event.frame);
      Object.assign(earlier.marks, event.marks);
    } else {
      rows.push(latest.set(key, { ...event, marks: { ...event.marks }, frames: [event.frame] }).get(key));
    }
  }
  const names = [...QOS_COLUMNS, "UE-AMBR"].filter((name) => rows.some((row) => row.qos[name]));
  const cells = (qos, marks) => names.map((name) =>
    html("td", {}, marks[name] ? html("mark", { class: marks[name] }, qos[name]) : qos[name] || ""));
  const frames = (all) => all.slice(0, 4).join(", ") + (all.length > 4 ? ` and ${all.length - 4} more` : "");
  return html("table", {},
    html("thead", {}, html("tr", {}, ["Interface", "Role", "Frame", ...names].map((name) => html("th", {}, data.titles[name] || name)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, html("td", {}, row.hop), html("td", {}, row.role),
      html("td", { class: "frames" }, frames(row.frames)), cells(row.qos, row.marks))),
    html("tr", { class: "result" }, html("td", { colspan: 3 },
      { active: "In force", released: "Last in force" }[bearer.state] || "Last proposed"), cells(bearer.qos, {}))));
}

function ladderBox(events, most) {
  const box = html("div", { class: "scroll" }, ladder(events.slice(0, most)));
  if (events.length > most) {
    box.append(html("button", { onclick: () => box.replaceWith(ladderBox(events, Infinity)) }, `Show all ${events.length}`));
  }
  return box;
}

function ladder(events) {
  const addresses = new Map();
  for (const event of events) {
    for (const [node, address] of [[event.from, event.source], [event.to, event.destination]]) {
      addresses.set(node, new Set([...addresses.get(node) || [], address].filter(Boolean)));
    }
  }
  const rank = (node) => data.nodeOrder.includes(node) ? data.nodeOrder.indexOf(node) : data.nodeOrder.length;
  const nodes = [...addresses.keys()].sort((a, b) => rank(a) - rank(b));
  const margin = 70 + 7 * Math.max(...events.map((event) => event.frame.length));
  const gap = Math.max(150, Math.min(460, (1060 - margin) / (nodes.length - 1)));
  const x = (node) => margin + gap * nodes.indexOf(node), width = x(nodes.at(-1)) + 70;
  let y = 44;
  const arrows = events.map((event) => {
    y += 32;
    const [from, to] = [x(event.from), x(event.to)], tip = from < to ? -7 : 7;
    const details = [inOwnTerms(event.qos.line), event.cause].filter(Boolean).join("; ");
    // About 6 px a character: a long line is moved inwards, not cut off.
    const middle = (line) => Math.max(margin + 3 * line.length - 30, Math.min((from + to) / 2, width - 3 * line.length));
    const severity = event.action === "refuse" ? "error" : SEVERITIES.find((each) => Object.values(event.marks).includes(each));
    const arrow = svg("g", { class: `${event.role ? "states" : ""} ${severity || ""}` },
      svg("text", { class: "frame", x: margin - 40, y: y + 4 }, event.frame),
      svg("text", { x: middle(event.message), y: y - 7 }, event.message),
      svg("path", { class: "arrow", d: `M${from} ${y}H${to}m${tip} -4l${-tip} 4l${tip} 4` }),
      details ? svg("text", { class: "small", x: middle(details), y: y + 15 }, details) : []);
    y += details ? 14 : 0;
    return arrow;
  });
  const heads = nodes.flatMap((node) => {
    const [first = "", ...more] = addresses.get(node);
    return [svg("line", { class: "life", x1: x(node), x2: x(node), y1: 44, y2: y + 14 }),
      svg("text", { class: "node", x: x(node), y: 22 }, node),
      svg("text", { class: "small", x: x(node), y: 37 }, first + (more.length ? ` +${more.length}` : ""))];
  });
  return svg("svg", { class: "ladder", width, height: y + 24, role: "img", "aria-label": "Message ladder" }, heads, arrows);
}

function reveal(bearer) {
  view.open.add(bearer);
  view.page = Math.floor(view.shown.indexOf(bearer) / BEARERS_A_PAGE);
  drawTable();
  byId(`bearer-${bearer.index}`).scrollIntoView({ block: "start" });
}

function lanes(subscriber, own, most) {
  const timeOf = (bearer, at) => bearer.events.at(at)[1];
  const start = own.reduce((least, bearer) => Math.min(least, timeOf(bearer, 0)), Infinity);
  const end = own.reduce((last, bearer) => Math.max(last, timeOf(bearer, -1)), start + 0.001);
  const percent = (time) => 100 * (time - start) / (end - start);
  const digits = Math.max(0, Math.min(4, 2 - Math.floor(Math.log10(end - start))));
  const axis = [0, 1, 2, 3, 4].map((step) => html("span", {}, `${(start + (end - start) * step / 4).toFixed(digits)} s`));
  const group = html("div", { class: "lane-group" },
    html("div", { class: "lane" }, html("b", {}, subscriber), html("div", { class: "axis" }, axis)),
    own.slice(0, most).map((bearer) => {
      const from = percent(timeOf(bearer, 0)), to = bearer.state === "active" ? 100 : percent(timeOf(bearer, -1));
      const ticks = eventsOf(bearer).filter((event) => event.role).map((event) =>
        html("span", { class: "tick", style: `left:${percent(event.time)}%`, title: `${event.frame}: ${event.message}` }));
      const name = [bearer.id, bearer.apn, inOwnTerms(bearer.qos.line).split(",")[0]].filter(Boolean).join(" \u00b7 ");
      return html("div", { class: "lane bearer", title: `${bearer.state}: ${inOwnTerms(bearer.qos.line)}`, onclick: () => reveal(bearer) },
        html("span", {}, name), html("div", { class: `track ${bearer.state}` },
          html("span", { class: "bar", style: `left:${from}%;width:${to - from}%` }), ticks));
    }));
  if (own.length > most) {
    group.append(html("button", { onclick: () => group.replaceWith(lanes(subscriber, own, Infinity)) }, `Show all ${own.length}`));
  }
  return group;
}

function drawTimeline() {
  const bySubscriber = new Map();
  for (const bearer of view.shown) {
    if (!bySubscriber.has(bearer.subscriber)) bySubscriber.set(bearer.subscriber, []);
    bySubscriber.get(bearer.subscriber).push(bearer);
  }
  const page = pageOf([...bySubscriber], SUBSCRIBERS_A_PAGE, "timelinePage", byId("timeline-pager"), drawTimeline);
  byId("timeline").replaceChildren(...page.map(([subscriber, own]) =>
    lanes(subscriber, own.sort((a, b) => a.index - b.index), LANES)));
}

const laterFindings = [...byId("findings").children].slice(FINDINGS_AT_FIRST);
laterFindings.forEach((item) => { item.hidden = true; });
fill(byId("more-findings"), { onclick: (event) => {
  laterFindings.forEach((item) => { item.hidden = false; });
  event.target.hidden = true;
} }, [`Show ${laterFindings.length.toLocaleString("en")} more`]).hidden = !laterFindings.length;

byId("findings").addEventListener("click", (event) => {
  if (event.target.dataset.group === undefined) return;
  Object.assign(view, { group: Number(event.target.dataset.group), words: [] });
  byId("search").value = "";
  select();
  reveal(view.shown[0]);
  byId("bearers-section").scrollIntoView();
});
byId("filter").addEventListener("click", () => { view.group = null; select(); });
byId("search").addEventListener("input", (event) => {
  // "qci 1" is one term; anything else is matched word by word.
  view.words = (event.target.value.toLowerCase().match(/(?:qci|arp) \d+|\S+/g) || []);
  select();
});
byId("bearers-section").hidden = byId("timeline-section").hidden = !bearers.length;
if (bearers.length === 1) view.open.add(bearers[0]);
select();

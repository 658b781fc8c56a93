
"use strict";
// The page's data as objects, and the means to draw them. The scripts are joined into one, this one first.
const QOS_COLUMNS = ["QCI", "ARP", "MBR", "GBR", "APN-AMBR"];
const VALUE_COLUMNS = [...QOS_COLUMNS, "UE-AMBR"];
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

// A pair of rates breaks only between its two directions, and an ARP only before its flags.
const unbroken = (value = "") => value.split(/(?<=\/)|(?= \()/).flatMap((part) =>
  [part.startsWith(" ") ? " " : html("wbr"), html("span", { class: "value" }, part.trim())]);
const table = (titles, rows) => html("table", {},
  html("thead", {}, html("tr", {}, titles.map((name) => html("th", {}, data.titles[name] || name)))), html("tbody", {}, rows));

function utc(seconds) {
  const date = new Date(Math.floor(1000 * (data.start + seconds) + 0.001));
  return date.getUTCFullYear() < 10000 ? date.toISOString().slice(0, 23).split("T") : ["?", "?"];
}

// Round times of day, as seconds from the start, each with its label.
function clockTicks(from, to, most) {
  const steps = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 21600];
  const step = steps.find((each) => (to - from) / each <= most) ?? 86400 * Math.ceil((to - from) / most / 86400);
  const first = Math.ceil((data.start + from) / step), count = Math.floor((data.start + to) / step) - first + 1;
  return Array.from({ length: count }, (_, index) => {
    const time = (first + index) * step - data.start, [day, clock] = utc(time + 0.0004);
    return { time, label: step >= 86400 ? day : clock.slice(0, step >= 1 ? 8 : step >= 0.1 ? 10 : 12) };
  });
}

const curves = data.curves.map(([start, step, rates]) => ({ start, step, rates }));
const loadOf = (name, [packets, octets, peak, curve, limits]) => ({ name, packets, octets, peak, curve: curves[curve],
  limits: limits.map(([limit, sum, spans]) =>
    ({ name: limit, sum: curves[sum], spans: spans.map(([start, end, rate, frame]) => ({ start, end, rate, frame })) })) });
const trafficOf = ([volume, peak, down, up]) => ({ volume, peak, loads: [loadOf("Downlink", down), loadOf("Uplink", up)] });

const bearers = data.bearers.map((values, index) => {
  const [texts, qos, events, [first, activeSince, last], profile, seconds, end, tunnels, rules, filters, filterChanges, traffic] = values;
  const [subscriber, id, kind, apn, session, state, derived, access, setUp, ueAmbr, msisdn, plainKind] = texts.map(text);
  return {
    index, subscriber, id, kind, apn, session, state, derived, access, setUp, ueAmbr, msisdn, plainKind, events, first, activeSince,
    last, profile, seconds, filterChanges, qos: data.cells[qos], traffic: traffic && trafficOf(traffic), findings: [],
    filters: filters.map(([number, precedence, words]) => ({ id: number ?? "", precedence: precedence ?? "", text: text(words) })),
    end: end && { time: end[0], text: text(end[1]), normal: end[2] },
    tunnels: tunnels.map((tunnel) => [...tunnel.slice(0, 3).map(text), `0x${tunnel[3].toString(16).padStart(8, "0")}`]),
    rules: rules.map(([name, cells, caps]) => ({ name: text(name), qos: data.cells[cells], caps })),
  };
});
// `step` is the place of its message in the ladder of its bearer, or else in its own `events`.
const findings = data.findings.map(([problem, row, step, isOfTraffic, events, ...texts], index) => {
  const [severity, code, place, words] = texts.map(text);
  const found = { index, problem, bearer: bearers[row], step, isOfTraffic, events, severity, code, place, text: words };
  found.bearer?.findings.push(found);
  return found;
});
const isDropped = (bearer) => bearer.end?.normal === false;
const toneOf = (bearer) => isDropped(bearer) ? "rejected" : bearer.state;
const eventsOf = (holder) => holder.events.map(([frame, time, qos, ...rest]) => {
  const [file, hop, message, role, action, cause, from, source, to, destination] = rest.slice(0, 10).map(text);
  return { frame: file + frame, time, qos: data.cells[qos], hop, message, role, action, cause, from, source, to,
    destination, marks: rest[10] || {} };
});


// A bearer's messages as a ladder, as wide as its place on the page.
const LADDER_AT_FIRST = 60, NARROWEST_GAP = 110, WIDEST_GAP = 420;

function ladderBox(events, most) {
  const box = html("div", { class: "scroll" }, ladder(events.slice(0, most)));
  if (events.length > most) {
    box.append(html("button", { onclick: () => box.replaceWith(ladderBox(events, Infinity)) }, `Show all ${events.length}`));
  }
  return box;
}

function nodesOf(events) {
  const addresses = new Map();
  for (const event of events) {
    for (const [node, address] of [[event.from, event.source], [event.to, event.destination]]) {
      if (!addresses.has(node)) addresses.set(node, new Set());
      if (address) addresses.get(node).add(address);
    }
  }
  return new Map(data.nodeOrder.filter((node) => addresses.has(node)).map((node) => [node, [...addresses.get(node)]]));
}

function linesOf(words, most) {
  const lines = [];
  for (const part of words ? words.split(/(?<=[,;]) /) : []) {
    lines.push(lines.length && lines.at(-1).length + part.length < most ? `${lines.pop()} ${part}` : part);
  }
  return lines;
}

function ladder(events) {
  const addresses = nodesOf(events), nodes = [...addresses.keys()];
  const frameEnd = 14 + 7 * Math.max(5, ...events.map((event) => event.frame.length)), timeEnd = frameEnd + 96;
  const margin = timeEnd + 56, room = byId("bearers-section").clientWidth - 40;
  const gap = Math.max(NARROWEST_GAP, Math.min(WIDEST_GAP, (room - margin - 70) / Math.max(1, nodes.length - 1)));
  const x = (node) => margin + gap * nodes.indexOf(node), width = Math.max(room, x(nodes.at(-1)) + 70);
  const addressLines = Math.min(3, Math.max(1, ...[...addresses.values()].map((own) => own.length)));
  const top = 31 + 13 * addressLines;
  let y = top;
  const arrows = events.map((event) => {
    y += 32;
    const [from, to] = [x(event.from), x(event.to)], tip = from < to ? -7 : 7;
    const details = linesOf([inOwnTerms(event.qos.line), event.cause].filter(Boolean).join("; "), (width - timeEnd) / 7.4);
    // About 7 px a character: a long line is moved inwards, not cut off.
    const middle = (line) => Math.max(timeEnd + 8 + 3.6 * line.length, Math.min((from + to) / 2, width - 3.6 * line.length));
    const severity = event.action === "refuse" ? "error" : SEVERITIES.find((each) => Object.values(event.marks).includes(each));
    const arrow = svg("g", { class: `${event.role ? "states" : ""} ${severity || ""}` },
      svg("text", { class: "frame", x: frameEnd, y: y + 4 }, event.frame),
      svg("text", { class: "frame time", x: timeEnd, y: y + 4 }, utc(event.time)[1]),
      svg("text", { x: middle(event.message), y: y - 7 }, event.message),
      svg("path", { class: "arrow", d: `M${from} ${y}H${to}m${tip} -4l${-tip} 4l${tip} 4` }),
      details.map((line, index) => svg("text", { class: "small", x: middle(line), y: y + 15 + 14 * index }, line)));
    y += 14 * details.length;
    return arrow;
  });
  const fitting = Math.floor(gap / 6.6);
  const short = (address) => address.length > fitting ? `\u2026${address.slice(1 - fitting)}` : address;
  const heads = [...addresses].flatMap(([node, own]) => [
    svg("line", { class: "life", x1: x(node), x2: x(node), y1: top, y2: y + 14 }),
    svg("text", { class: "node", x: x(node), y: 22 }, node),
    ...(own.length > 3 ? [...own.slice(0, 2), `${own.length - 2} more`] : own).map((address, line) =>
      svg("text", { class: "small", x: x(node), y: 37 + 13 * line }, short(address)))]);
  const titles = [["Frame", frameEnd], ["UTC", timeEnd]].map(([title, end]) => svg("text", { class: "frame", x: end, y: 22 }, title));
  return svg("svg", { class: "ladder", width, height: y + 24, viewBox: `0 0 ${width} ${y + 24}`, role: "img",
    "aria-label": "Message ladder" }, titles, heads, arrows);
}

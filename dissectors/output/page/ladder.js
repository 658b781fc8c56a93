
// A bearer's messages as a ladder, as wide as its place on the page.
const LADDER_AT_FIRST = 60, NARROWEST_GAP = 110, WIDEST_GAP = 420;

function ladderBox(bearer, events, target, most) {
  for (const [place, operations] of bearer.filterChanges) {
    if (events[place].marks.filters) events[place].filters = operations.flat().map(text);
  }
  const room = byId("bearers-section").clientWidth - 40;
  const box = html("div", { class: "scroll", tabindex: -1 }, ladder(events.slice(0, most), target, room));
  if (events.length > most) {
    box.append(html("button", { onclick: () => {
      const whole = ladderBox(bearer, events, target, Infinity);
      box.replaceWith(whole);
      whole.focus({ preventScroll: true });
    } }, `Show all ${events.length}`));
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

// Parts, each a text and maybe a mark, in lines of at most so many letters.
function linesOf(parts, most) {
  const lines = [];
  let used = Infinity;
  for (const part of parts) {
    if (used + part.words.length >= most || part.isAlone) {
      lines.push([]);
      used = 0;
    }
    lines.at(-1).push(part);
    used += part.words.length + 1;
  }
  return lines;
}

function partsOf(event) {
  const markOf = (words) => words.split(" ")[0].split("=").map((name, index) =>
    event.marks[VALUE_COLUMNS.includes(name) || index ? name : "QCI"]).find(Boolean);
  const values = event.qos.line ? event.qos.line.split(/(?<=,) /).map((words) => ({ words: inOwnTerms(words), mark: markOf(words) })) : [];
  const cause = event.cause ? event.cause.split(/(?<=[,;]) /).map((words, index) =>
    ({ words, mark: !values.some((each) => each.mark) && event.marks.message, isAlone: !index })) : [];
  return [...values, ...cause, ...(event.filters ?? []).map((words) => ({ words, mark: event.marks.filters, isAlone: true }))];
}

// The message of the finding `target` stands out, and has that finding's text.
function ladder(events, target, room) {
  const addresses = nodesOf(events), nodes = [...addresses.keys()];
  const frameEnd = 14 + 7 * Math.max(5, ...events.map((event) => event.frame.length)), timeEnd = frameEnd + 96;
  const margin = timeEnd + 56;
  const gap = Math.max(NARROWEST_GAP, Math.min(WIDEST_GAP, (room - margin - 70) / Math.max(1, nodes.length - 1)));
  const x = (node) => margin + gap * nodes.indexOf(node), width = Math.max(room, x(nodes.at(-1)) + 70);
  const addressLines = Math.min(3, Math.max(1, ...[...addresses.values()].map((own) => own.length)));
  const top = 31 + 13 * addressLines;
  let y = top;
  const arrows = events.map((event, step) => {
    const start = y + 10, isTarget = step === target?.step, letters = (width - timeEnd) / 7.4;
    y += 32;
    const [from, to] = event.from ? [x(event.from), x(event.to)] : [margin, x(nodes.at(-1))], tip = from < to ? -7 : 7;
    const details = linesOf(partsOf(event), letters);
    const said = linesOf(isTarget ? target.text.split(" ").map((words) => ({ words })) : [], letters);
    // About 7 px a character: a long line is moved inwards, not cut off.
    const middle = (length) => Math.max(timeEnd + 8 + 3.6 * length, Math.min((from + to) / 2, width - 3.6 * length));
    const line = (parts, style, level) => svg("text", { class: style, y: level,
      x: middle(parts.reduce((sum, part) => sum + part.words.length + 1, 0)) },
    parts.map((part) => svg("tspan", { class: part.mark ? `marked ${part.mark}` : false }, `${part.words} `)));
    const tone = event.marks.message ?? (event.action === "refuse" ? "error" : event.cause && event.action === "mention" ? "remark" : "");
    const bottom = y + 14 * (details.length + said.length) + 6 * isTarget;
    const arrow = svg("g", { class: `${event.role ? "states" : ""} ${tone} ${isTarget ? "target" : ""}`, tabindex: isTarget && -1 },
      event.marks.message ? svg("rect", { x: 2, y: start, width: width - 4, height: bottom - start + 9, rx: 6 }) : "",
      svg("text", { class: "frame", x: frameEnd, y: y + 4 }, event.frame),
      svg("text", { class: "frame time", x: timeEnd, y: y + 4 }, utc(event.time)[1]),
      svg("text", { class: "message", x: middle(event.message.length), y: y - 7 }, event.message),
      svg("path", { class: event.from ? "arrow" : "arrow packet", d: `M${from} ${y}H${to}${event.from ? `m${tip} -4l${-tip} 4l${tip} 4` : ""}` }),
      details.map((parts, index) => line(parts, "small", y + 15 + 14 * index)),
      said.map((parts, index) => line(parts, "said", y + 21 + 14 * (details.length + index))));
    y = bottom;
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

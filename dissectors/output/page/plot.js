
// A bearer's rate over time against its limits, with its procedures marked: a panel for each direction, on one time axis.
const PLOT = { left: 62, right: 10, height: 150, markRow: 15, axis: 22, letter: 6.9 };
const HEADROOM = 5; // a limit that is more times the traffic than this would flatten it, and is left off the scale
const TOLERANCE = 1.1, LASTING_SECONDS = 2, PROCEDURE_GAP = 1;
const sumName = (limit) => limit.name === "UE-AMBR" ? "sum of the UE's non-GBR bearers" : "sum of the session's non-GBR bearers";
const isOfRule = (limit) => limit.name.includes(" rule "); // it caps only the packets that the rule matches
const limitName = (limit) => limit.name + (limit.sum ? ", which limits that sum" : isOfRule(limit) ? ", for its packets only" : "");
const endOf = (curve) => curve.start + curve.step * curve.rates.length;
const highest = (numbers) => numbers.reduce((most, number) => Math.max(most, number), 0);
const isTaken = (labels, left, right, level) =>
  labels.some((other) => Math.abs(other.level - level) < 12 && other.left < right && left < other.right);

function prefixed(number, unit, digits = 15) {
  number = Number(number.toPrecision(digits));
  const power = Math.max(0, Math.min(5, Math.floor(Math.log10(number || 1) / 3)));
  return `${Number((number / 1000 ** power).toPrecision(15))}\u00a0${" kMGTP"[power].trim()}${unit}`;
}

function ticksOf(from, to, most) {
  const decade = 10 ** Math.floor(Math.log10((to - from) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((each) => (to - from) / each <= most);
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

// The limits that the traffic comes near, and the sums that count against them.
function scaleOf(load) {
  const isNear = (limit, span) => span.rate <= HEADROOM * highest((limit.sum || load.curve).rates);
  const near = load.limits.filter((limit) => limit.spans.some((span) => isNear(limit, span)));
  const isSame = (a, b) => a.start === b.start && String(a.rates) === String(b.rates);
  const sums = near.filter((limit, index) => limit.sum && !near.slice(0, index).some((other) => other.sum && isSame(other.sum, limit.sum)));
  const drawn = [load.curve, ...sums.map((limit) => limit.sum)];
  const rates = near.flatMap((limit) => limit.spans.filter((span) => isNear(limit, span)).map((span) => span.rate));
  return { near, sums, drawn, top: 1.18 * highest([1, ...rates, ...drawn.map((curve) => highest(curve.rates))]) };
}

// Messages that follow each other closely are one procedure, named after the first.
function proceduresOf(events, gap) {
  const runs = [];
  for (const event of events) {
    if (runs.length && event.time - runs.at(-1).at(-1).time < gap) runs.at(-1).push(event);
    else runs.push([event]);
  }
  return runs;
}

function procedureMarks(runs, x, width) {
  const free = [0, 0];
  return runs.map((run) => {
    const [first] = run, at = x(first.time), isRefused = run.some((event) => event.action === "refuse");
    const words = [`${first.message}${isRefused ? ", refused" : ""} (frame ${first.frame})`, `frame ${first.frame}`];
    const places = words.flatMap((label) => [0, 1].map((row) =>
      ({ label, row, start: Math.min(at + 5, width - PLOT.letter * label.length) })));
    const place = places.find(({ row, start }) => start >= free[row]);
    if (place) free[place.row] = place.start + PLOT.letter * place.label.length + 8;
    const title = run.slice(0, 12).map((event) => `${event.frame}: ${event.hop} ${event.message}`).join("\n");
    return { at, isRefused, title, row: 1, ...place };
  });
}

function steps(curve, x, y) {
  const tops = curve.rates.map((rate, index) => `V${y(rate)}H${x(curve.start + (index + 1) * curve.step)}`);
  return `M${x(curve.start)} ${y(0)}${tops.join("")}V${y(0)}`;
}

// Where the counted traffic stays above the limit. A short burst is what a policer lets through.
function excesses(limit, counted, x, y) {
  const runs = [[]];
  counted.rates.forEach((rate, index) => {
    const from = counted.start + index * counted.step, to = from + counted.step;
    // An average over a change of the limit is held against the higher value.
    const most = highest(limit.spans.filter((span) => span.end > from && span.start < to).map((span) => span.rate));
    if (most && rate > TOLERANCE * most) runs.at(-1).push(`M${x(from)} ${y(most)}V${y(rate)}H${x(to)}V${y(most)}z`);
    else runs.push([]);
  });
  return runs.filter((run) => run.length * counted.step >= LASTING_SECONDS).flat().join("");
}

function sumLabel(limit, x, y, width, labels) {
  const { start, step, rates } = limit.sum, label = sumName(limit), size = PLOT.letter * label.length;
  const left = Math.max(0, Math.min(x(start + step * rates.indexOf(highest(rates))) + 4, width - size));
  const level = y(highest(rates)) - 5;
  if (isTaken(labels, left, left + size, level)) return "";
  labels.push({ left, right: left + size, level });
  return svg("text", { class: "of-sum", x: left, y: level }, label);
}

function limitLine(limit, top, x, y, labels) {
  const spans = limit.spans.filter((span) => x(span.end) > x(span.start));
  const path = spans.map((span, index) =>
    `${spans[index - 1]?.end === span.start ? "L" : "M"}${x(span.start)} ${y(span.rate)}H${x(span.end)}`);
  const texts = spans.flatMap((span) => {
    const value = `${prefixed(span.rate, "bps")}${span.rate > top ? " \u2191" : ""}`, right = x(span.end) - 4;
    const label = [`${limit.name} ${value}`, value].find((each) => PLOT.letter * each.length < right - x(span.start));
    if (!label) return [];
    const left = right - PLOT.letter * label.length;
    const level = (span.rate > top ? [13] : [-5, 13]).map((by) => y(span.rate) + by).find((each) => !isTaken(labels, left, right, each));
    if (level === undefined) return [];
    labels.push({ left, right, level });
    return [svg("text", { x: right, y: level }, label, svg("title", {}, `${limit.name} ${value}, from frame ${span.frame}`))];
  });
  return svg("g", { class: `limit ${limit.name === "UE-AMBR" ? "of-ue" : ""}` }, svg("path", { d: path.join("") }), texts);
}

const rateAt = (curve, time) => curve.rates[Math.floor((time - curve.start) / curve.step)] ?? 0;

// The values at the pointer, in a box beside it.
function addReadout(picture, load, sums, timeAt, ceiling, floor) {
  const cursor = svg("path", { class: "cursor" }), box = html("div", { class: "readout", hidden: "" });
  fill(picture, {
    onpointermove: (event) => {
      const { left, width } = picture.getBoundingClientRect(), along = event.clientX - left;
      const at = Math.max(PLOT.left, along * picture.viewBox.baseVal.width / width), time = timeAt(at);
      const limits = load.limits.flatMap(({ name, spans }) =>
        spans.filter((span) => span.start <= time && time < span.end).map((span) => [name, span.rate]));
      const values = [["this bearer", rateAt(load.curve, time)], ...sums.map((limit) => [sumName(limit), rateAt(limit.sum, time)]), ...limits];
      box.replaceChildren(html("b", {}, `${utc(time)[1]} UTC`),
        ...values.map(([name, rate]) => html("div", {}, `${name}: ${prefixed(rate, "bps")}`)));
      Object.assign(box, { hidden: false }).style.cssText = along < width / 2 ? `left:${along + 12}px` : `right:${width - along + 12}px`;
      cursor.setAttribute("d", `M${at} ${ceiling}V${floor}`);
    },
    onpointerleave: () => {
      box.hidden = true;
      cursor.removeAttribute("d");
    },
  }, [cursor]);
  return html("div", { class: "panel" }, picture, box);
}

function panel(load, scale, { x, timeAt, width, times }, marks) {
  const { near, sums, top } = scale, rows = marks.some((mark) => mark.label) ? 1 + highest(marks.map((mark) => mark.label ? mark.row : 0)) : 0;
  const ceiling = 6 + rows * PLOT.markRow, floor = ceiling + PLOT.height;
  const y = (rate) => Math.round(10 * (floor - PLOT.height * Math.min(1, rate / top))) / 10, labels = [];
  const excess = near.filter((limit) => !isOfRule(limit)).map((limit) => excesses(limit, limit.sum || load.curve, x, y)).join("");
  const key = (style, words) => html("span", { class: `key ${style}` }, words);
  const far = load.limits.filter((limit) => !near.includes(limit)).map((limit) =>
    `${limit.name} of ${prefixed(limit.spans.reduce((least, span) => Math.min(least, span.rate), Infinity), "bps")}`);
  const legend = html("div", { class: "legend" }, html("b", {}, load.name),
    html("span", { class: "muted" }, `${prefixed(load.octets, "B", 3)} in ${load.packets.toLocaleString("en")} ` +
      `packet${load.packets === 1 ? "" : "s"}, peak ${prefixed(load.peak, "bps")}`),
    key("own", "this bearer"),
    sums.map((limit) => key(limit.name === "UE-AMBR" ? "sum of-ue" : "sum", sumName(limit))),
    near.map((limit) => key(limit.name === "UE-AMBR" ? "cap of-ue" : "cap", limitName(limit))),
    excess ? key("excess", "stays above the limit") : "",
    far.length ? html("span", { class: "muted far" }, `The traffic stays well below the ${far.join(" and the ")}, which ${far.length > 1 ? "are" : "is"} not drawn.`) : "");
  const picture = svg("svg", { width, height: floor + PLOT.axis, viewBox: `0 0 ${width} ${floor + PLOT.axis}`, role: "img",
    "aria-label": `${load.name} rate over time` },
  ticksOf(0, top, 4).flatMap((rate) => [
    svg("path", { class: "rule", d: `M${PLOT.left} ${y(rate)}H${width - PLOT.right}` }),
    svg("text", { class: "rate", x: PLOT.left - 6, y: y(rate) + 4 }, rate ? prefixed(rate, "bps") : "0")]),
  times.map(({ time, label }) => svg("text", { class: "time", x: Math.min(x(time), width - 3.5 * label.length), y: floor + 16 }, label)),
  sums.toReversed().map((limit) => svg("path", { class: limit.name === "UE-AMBR" ? "sum of-ue" : "sum", d: steps(limit.sum, x, y) })),
  svg("path", { class: "own", d: steps(load.curve, x, y) }),
  excess ? svg("path", { class: "excess", d: excess }) : "",
  marks.map((mark) => svg("g", { class: `procedure ${mark.isRefused ? "error" : ""}` }, svg("title", {}, mark.title),
    svg("path", { d: `M${mark.at} ${mark.label ? 3 + mark.row * PLOT.markRow + 11 * (mark.start < mark.at) : ceiling}V${floor}` }),
    mark.label ? svg("text", { x: mark.start, y: 12 + mark.row * PLOT.markRow }, mark.label) : "")),
  near.map((limit) => limitLine(limit, top, x, y, labels)), sums.map((limit) => sumLabel(limit, x, y, width, labels)));
  return [legend, addReadout(picture, load, sums, timeAt, ceiling, floor)];
}

// The other bearers of its session matter too: one of them may change the AMBR, or take traffic away.
function sessionEvents(bearer) {
  const others = bearers.filter((each) => each !== bearer && each.subscriber === bearer.subscriber && each.apn === bearer.apn);
  const byMessage = new Map([bearer, ...others].flatMap(eventsOf).filter((event) => event.from).map((event) => [`${event.frame} ${event.message} ${event.action}`, event]));
  return [...byMessage.values()].sort((a, b) => a.time - b.time);
}

// `target` is the finding that the reader has asked to see.
function plot(bearer, target) {
  const loads = bearer.traffic.loads.filter((load) => load.curve), scales = loads.map(scaleOf);
  const drawn = scales.flatMap((scale) => scale.drawn), width = Math.max(260, byId("bearers-section").clientWidth - 56);
  const first = Math.min(...drawn.map((curve) => curve.start)), end = Math.max(...drawn.map(endOf));
  const step = highest(drawn.map((curve) => curve.step));
  // The limits end with the bearer or the capture. What a last step adds beyond that is no drop in the rate.
  const until = highest(loads.flatMap((load) => load.limits.map((limit) => limit.spans.at(-1).end)));
  const last = until > end - step && until > first + step ? Math.min(end, until) : end;
  // The plot takes in the messages around the traffic, but not those so far off that they would squeeze it.
  const reach = Math.max(5, (last - first) / 2);
  const shown = sessionEvents(bearer).filter((event) => event.time > first - reach && event.time < last + reach);
  const margin = (last - first) / 50;
  const from = Math.min(first, shown[0]?.time ?? first) - margin, to = Math.max(last, shown.at(-1)?.time ?? last) + margin * (last === end);
  const room = width - PLOT.left - PLOT.right;
  const x = (time) => Math.round(10 * (PLOT.left + room * Math.max(0, Math.min(1, (time - from) / (to - from))))) / 10;
  const marks = procedureMarks(proceduresOf(shown, Math.max(PROCEDURE_GAP, 3 * (to - from) / room)), x, width);
  const timeAt = (at) => from + (to - from) * (at - PLOT.left) / room;
  const axis = { x, timeAt, width, times: clockTicks(from, to, Math.max(2, room / 100)) };
  const unnamed = marks.map((mark) => ({ ...mark, label: "" }));
  return html("div", { class: target ? "plot target" : "plot", tabindex: -1 },
    target ? findingItem(target, null) : "",
    loads.flatMap((load, index) => panel(load, scales[index], axis, index ? unnamed : marks)),
    bearer.traffic.loads.filter((load) => !load.curve).map((load) =>
      html("div", { class: "legend" }, html("b", {}, load.name), html("span", { class: "muted" }, "no packets"))),
    html("div", { class: "small" }, `Averages over ${step.toLocaleString("en")} s. Times are in UTC, as in the ladder.`));
}

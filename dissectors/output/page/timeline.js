
// A lane for each bearer. All that are shown share one scale.
const SUBSCRIBERS_A_PAGE = 10, LANES = 40;

function lane(bearer, percent) {
  const until = bearer.state === "active" ? 100 : percent(bearer.last);
  const bar = (style, from, to) => html("span", { class: style, style: `left:${from}%;width:${to - from}%` });
  const setUp = bearer.activeSince === null ? until : percent(bearer.activeSince);
  const ticks = eventsOf(bearer).filter((event) => event.role && event.time >= bearer.first && percent(event.time) <= 100).map((event) =>
    html("span", { class: "tick", style: `left:${percent(event.time)}%`, title: `${event.frame}: ${event.message}` }));
  const name = [bearer.id, bearer.apn, inOwnTerms(bearer.qos.line).split(",")[0]].filter(Boolean).join(" \u00b7 ");
  return html("div", { class: "lane bearer", title: `${bearer.state}: ${inOwnTerms(bearer.qos.line)}`,
    onclick: () => reveal(bearer, { finding: null }) },
  html("button", {}, name), html("div", { class: `track ${toneOf(bearer)}` },
    bar("bar pending", percent(bearer.first), setUp), bearer.activeSince === null ? "" : bar("bar in-force", setUp, until), ticks));
}

function lanes(subscriber, own, start, end, most) {
  const percent = (time) => 100 * (time - start) / (end - start);
  const axis = clockTicks(start, end, Math.max(2, byId("timeline").clientWidth / 220)).map(({ time, label }) =>
    html("span", { style: `left:${percent(time)}%;translate:-${percent(time)}%` }, label));
  const group = html("div", { class: "lane-group" },
    html("div", { class: "lane" }, html("b", {}, subscriber), html("div", { class: "axis" }, axis)),
    own.slice(0, most).map((bearer) => lane(bearer, percent)));
  if (own.length > most) {
    group.append(html("button", { onclick: () => {
      const whole = lanes(subscriber, own, start, end, Infinity);
      group.replaceWith(whole);
      whole.querySelectorAll("button")[most].focus();
    } }, `Show all ${own.length}`));
  }
  return group;
}

function drawTimeline() {
  const bySubscriber = new Map();
  for (const bearer of shown) {
    if (!bySubscriber.has(bearer.subscriber)) bySubscriber.set(bearer.subscriber, []);
    bySubscriber.get(bearer.subscriber).push(bearer);
  }
  const start = shown.reduce((least, bearer) => Math.min(least, bearer.first), Infinity);
  const end = shown.reduce((last, bearer) => Math.max(last, bearer.last), start + 0.001);
  const page = pageOf([...bySubscriber], SUBSCRIBERS_A_PAGE, "lanes", byId("timeline-pager"));
  byId("timeline").replaceChildren(...page.map(([subscriber, own]) =>
    lanes(subscriber, own.sort((a, b) => a.index - b.index), start, end, LANES)));
}


// A lane for each bearer. All that are shown share one scale.
const SUBSCRIBERS_A_PAGE = 10, LANES = 40;
const firstTime = (bearer) => bearer.events[0][1];
const lastTime = (bearer) => bearer.end?.time ?? bearer.events.at(-1)[1];

function lanes(subscriber, own, start, end, most) {
  const percent = (time) => 100 * (time - start) / (end - start);
  const digits = Math.max(0, Math.min(4, 2 - Math.floor(Math.log10(end - start))));
  const axis = [0, 1, 2, 3, 4].map((step) => html("span", {}, `${(start + (end - start) * step / 4).toFixed(digits)} s`));
  const group = html("div", { class: "lane-group" },
    html("div", { class: "lane" }, html("b", {}, subscriber), html("div", { class: "axis" }, axis)),
    own.slice(0, most).map((bearer) => {
      const from = percent(firstTime(bearer)), to = bearer.state === "active" ? 100 : percent(lastTime(bearer));
      const ticks = eventsOf(bearer).filter((event) => event.role).map((event) =>
        html("span", { class: "tick", style: `left:${percent(event.time)}%`, title: `${event.frame}: ${event.message}` }));
      const name = [bearer.id, bearer.apn, inOwnTerms(bearer.qos.line).split(",")[0]].filter(Boolean).join(" \u00b7 ");
      return html("div", { class: "lane bearer", title: `${bearer.state}: ${inOwnTerms(bearer.qos.line)}`, onclick: () => reveal(bearer) },
        html("span", {}, name), html("div", { class: `track ${toneOf(bearer)}` },
          html("span", { class: "bar", style: `left:${from}%;width:${to - from}%` }), ticks));
    }));
  if (own.length > most) {
    group.append(html("button", { onclick: () => group.replaceWith(lanes(subscriber, own, start, end, Infinity)) }, `Show all ${own.length}`));
  }
  return group;
}

function drawTimeline() {
  const bySubscriber = new Map();
  for (const bearer of view.shown) {
    if (!bySubscriber.has(bearer.subscriber)) bySubscriber.set(bearer.subscriber, []);
    bySubscriber.get(bearer.subscriber).push(bearer);
  }
  const start = view.shown.reduce((least, bearer) => Math.min(least, firstTime(bearer)), Infinity);
  const end = view.shown.reduce((last, bearer) => Math.max(last, lastTime(bearer), bearer.events.at(-1)[1]), start + 0.001);
  const page = pageOf([...bySubscriber], SUBSCRIBERS_A_PAGE, "timelinePage", byId("timeline-pager"), drawTimeline);
  byId("timeline").replaceChildren(...page.map(([subscriber, own]) =>
    lanes(subscriber, own.sort((a, b) => a.index - b.index), start, end, LANES)));
}

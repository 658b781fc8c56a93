
// What opens below a bearer's row.
function facts(bearer, events) {
  const nodes = [...nodesOf(events)].filter(([, own]) => own.length).map(([node, own]) => `${node}\u00a0${own.join(" and ")}`);
  const { end } = bearer, joined = (...parts) => parts.filter(Boolean).join(" \u00b7 ");
  return html("dl", { class: "facts" }, [
    ["Session", joined(bearer.apn && `APN ${bearer.apn}`, bearer.session, bearer.access, bearer.ueAmbr)],
    ["MSISDN", bearer.msisdn],
    ["Start", joined(`${utc(bearer.first).join(" ")} UTC`, bearer.setUp && `set up in ${bearer.setUp}`)],
    ["End", end && joined(`${utc(end.time).join(" ")} UTC`, end.text), isDropped(bearer) && "bad"],
    ["Nodes", joined(...nodes)],
    ["Derived", bearer.derived && `${bearer.derived} (not signalled)`],
  ].flatMap(([name, value, style]) => value ? [html("dt", {}, name), html("dd", { class: style || false }, value)] : []));
}

const marked = (value, mark) => !mark ? value : mark === "compared"
  ? html("span", { class: mark, title: "A finding compares with this value" }, value)
  : html("mark", { class: mark }, value);

function statements(bearer, events) {
  const rows = [], latest = new Map();
  for (const event of events.filter((each) => each.role)) {
    const key = `${event.hop} ${event.role}`, earlier = latest.get(key);
    // Said again, unchanged. A statement that is marked where the earlier one is not gets a row of its own.
    if (earlier?.qos === event.qos && VALUE_COLUMNS.every((name) => !event.marks[name] || earlier.marks[name] === event.marks[name])) {
      earlier.frames.push(event.frame);
    } else {
      rows.push(latest.set(key, { ...event, frames: [event.frame] }).get(key));
    }
  }
  const names = VALUE_COLUMNS.filter((name) => rows.some((row) => row.qos[name]));
  const cells = (qos, marks) => names.map((name) => html("td", { class: "wraps" }, qos[name] ? marked(unbroken(qos[name]), marks[name]) : ""));
  const frames = (all) => all.slice(0, 4).join(", ") + (all.length > 4 ? ` and ${all.length - 4} more` : "");
  return table(["Interface", "Role", "Frame", ...names], [
    ...rows.map((row) => html("tr", {}, html("td", {}, row.hop), html("td", {}, row.role),
      html("td", { class: "frames" }, frames(row.frames)), cells(row.qos, row.marks))),
    html("tr", { class: "result" }, html("td", { colspan: 3 },
      bearer.activeSince === null ? "Last proposed" : bearer.state === "active" ? "In force" : "Last in force"), cells(bearer.qos, {}))]);
}

function filterChanges(bearer, events) {
  return bearer.filterChanges.map(([place, operations]) => [events[place].frame, `${events[place].hop} ${events[place].message}`,
    operations.flatMap(([operation, ...filters]) => [operation, ...filters].map((words, index) =>
      html("div", { class: index ? "filter" : false }, marked(text(words), events[place].marks.filters))))]);
}

// `target` is the finding that the reader has asked to see.
function detail(bearer, target) {
  const events = eventsOf(bearer), own = bearer.findings.map((found) => findingItem(found, "finding"));
  const listed = (title, titles, rows) => rows.length ? [html("h3", {}, title), html("div", { class: `scroll narrow ${title.toLowerCase().replaceAll(" ", "-")}` },
    table(titles, rows.map((row) => html("tr", {}, row.map((cell) => html("td", { class: "wraps" }, cell))))))] : [];
  return [
    facts(bearer, events),
    ...own.length ? [html("h3", {}, "Findings"), ...own] : [],
    ...bearer.traffic ? [html("h3", {}, "Traffic"), plot(bearer, target?.isOfTraffic && target)] : [],
    ...events.some((event) => event.role)
      ? [html("h3", {}, "Requested and granted, by interface"), html("div", { class: "scroll" }, statements(bearer, events))] : [],
    html("h3", {}, "Messages", bearer.setUp && html("span", { class: "aside" }, `set up in ${bearer.setUp}`)),
    ladderBox(bearer, events, target, target?.step >= LADDER_AT_FIRST ? Infinity : LADDER_AT_FIRST),
    ...listed("Filters", ["ID", "Precedence", "Packets"], bearer.filters.map((each) => [each.id, each.precedence, each.text])),
    ...listed("Filter changes", ["Frame", "Message", "Operation"], filterChanges(bearer, events)),
    ...listed("Rules", ["Name", "QoS"], bearer.rules.map((rule) => [rule.name, inOwnTerms(rule.qos.line) || "not signalled"])),
    ...listed("Tunnels", ["Interface", "Direction", "To", "TEID"], bearer.tunnels),
  ];
}

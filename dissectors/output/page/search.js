// Which bearers a search finds. Each of its terms must match.
const TERMS = /(?:qci|5qi|arp) \d+|(?:[\d.]+(?: ?[kmgt]?bps)?\/)?[\d.]+ ?[kmgt]?(?:bps|bit\/s)|\S+/g;
const RATE = /^(?:([\d.]+)(?: ?([kmgt]?)bps)?\/)?([\d.]+) ?([kmgt]?)(?:bps|bit\/s)$/;

function searchText(bearer) {
  return bearer.searchText ??= [bearer.subscriber, bearer.msisdn, bearer.kind, bearer.plainKind, bearer.apn, bearer.session,
    bearer.state, bearer.qos.line, inOwnTerms(bearer.qos.line), bearer.access, bearer.end?.text, ...bearer.tunnels.flat(),
    ...bearer.rules.map((rule) => rule.name), ...bearer.filters.map((each) => each.text),
    ...bearer.findings.map((found) => `${found.code} ${found.severity}`)].join(" ").toLowerCase();
}

function matcher(term) {
  const rate = RATE.exec(term);
  if (rate) {
    const [, down, downPrefix, up, prefix] = rate;
    const bits = (number, unit) => Math.round(number * 1000 ** " kmgt".indexOf(unit || " "));
    const wanted = [bits(up, prefix), ...down ? [bits(down, downPrefix ?? prefix)] : []];
    return (bearer) => [bearer, ...bearer.rules].some(({ qos }) => wanted.every((each) => qos.rates.includes(each)));
  }
  if (/^\d{1,2}\/(\d{1,2}|-)$/.test(term)) return (bearer) => bearer.id === term;
  const isWhole = term.includes(" ") || /^\d+(\.\d+){3}$/.test(term); // "arp 1" must not find ARP 15
  const whole = isWhole && new RegExp(`\\b${term.replaceAll(".", "\\.")}\\b`);
  return (bearer) => whole ? whole.test(searchText(bearer)) : searchText(bearer).includes(term.replace(/^\+/, ""));
}

function searched(query) {
  const matchers = (query.toLowerCase().match(TERMS) || []).map(matcher);
  return bearers.filter((bearer) => matchers.every((matches) => matches(bearer)));
}

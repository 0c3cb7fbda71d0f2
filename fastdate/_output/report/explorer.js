// Search and zoom for the report's time tree; explorer.py writes its data.
// Nodes are numbered in preorder, so the clade of v is v to v + size[v] - 1. Tips are also counted
// in rows from the top. Names reach the page only as text nodes.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("tree-data").textContent);
  const WIDTH = 1000, LEFT = 30, TOP = 8, BOTTOM = 590;
  const LEAST_ROWS = 4, NAMED_ROW = 11, ROWS_AROUND_TIP = 30; // a row of 11 pixels holds a name
  const INK = "#1f2933", GREY = "#748590", MATCH = "#7b2cbf", RED = "#c53030", BAR = "#7f9cc0";

  // The tree

  function unpack(text, Type) {
    const characters = atob(text), bytes = new Uint8Array(characters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
    return new Type(bytes.buffer);
  }

  const size = unpack(data.size, Uint32Array), age = unpack(data.age, Float32Array);
  const flags = unpack(data.flags, Uint8Array), rateCode = unpack(data.rate, Uint16Array);
  const count = size.length, numTips = data.tips.length;
  const lower = age.slice(), upper = age.slice();
  const parent = new Int32Array(count).fill(-1), tipAt = new Uint32Array(numTips);
  const firstRow = new Uint32Array(count + 1); // tips before each node
  const level = new Float64Array(count); // the row at which a node is drawn
  const youngest = age.slice(); // in each clade

  const lowers = unpack(data.lower, Float32Array), uppers = unpack(data.upper, Float32Array);
  for (let v = 0, next = 0; v < count; v++) {
    if (flags[v] > 127) [lower[v], upper[v]] = [lowers[next], uppers[next++]];
    if (size[v] === 1) tipAt[firstRow[v]] = v;
    firstRow[v + 1] = firstRow[v] + (size[v] === 1);
  }
  for (let v = count - 1; v >= 0; v--) {
    let last = v;
    for (let child = v + 1; child < v + size[v]; child += size[child]) {
      parent[(last = child)] = v;
      youngest[v] = Math.min(youngest[v], youngest[child]);
    }
    level[v] = last === v ? firstRow[v] + 0.5 : (level[v + 1] + level[last]) / 2;
  }

  const endRow = (v) => firstRow[v + size[v]];
  const tipsBelow = (v) => endRow(v) - firstRow[v];
  const rateOf = (v) => 2 ** (rateCode[v] / data.rateScale[0] - data.rateScale[1]);

  function nameOf(v) {
    if (size[v] === 1) return data.tips[firstRow[v]];
    return data.innerNames[v] ?? data.innerPrefix + String(v - firstRow[v]).padStart(7, "0");
  }

  function commonAncestor(nodes) {
    let v = nodes.reduce((a, b) => Math.min(a, b));
    const last = nodes.reduce((a, b) => Math.max(a, b));
    while (v + size[v] <= last) v = parent[v];
    return v;
  }

  // Numbers and dates

  const DAY = 864e5;
  const midnight = (year, month, day) => new Date(0).setUTCFullYear(year, month, day);
  const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

  function isoDate(date) {
    const year = Math.floor(date), start = midnight(year, 0, 1);
    const time = start + (date - year) * (midnight(year + 1, 0, 1) - start);
    return new Date(time + 1).toISOString().slice(0, 10);
  }

  function decimalYear(time) {
    const year = new Date(time).getUTCFullYear(), start = midnight(year, 0, 1);
    return year + (time - start) / (midnight(year + 1, 0, 1) - start);
  }

  function figure(value, step, grouped = true) {
    const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    if (decimals > 8) return value.toExponential(2);
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return (value + 0).toLocaleString("en", { ...digits, useGrouping: grouped });
  }

  // As precise as the interval's width deserves.
  function estimate(mean, low, high, isYear) {
    const step = Math.min(high - low || Infinity, isYear ? 100 : Math.abs(mean) || 100) / 100;
    const inDays = isYear && high - low < 10 && low >= 1 && high < 9999;
    const spell = inDays ? isoDate : (value) => figure(value, step, !isYear);
    return high > low ? `${spell(mean)} (95%: ${spell(low)} to ${spell(high)})` : spell(mean);
  }

  function describe(v) {
    const facts = size[v] > 1 ? [counted(tipsBelow(v), "tip")] : [];
    if (data.origin !== null) {
      const dates = [age[v], upper[v], lower[v]].map((each) => data.origin - each);
      facts.push(`date ${estimate(...dates, data.calendar)}`);
    }
    facts.push(`age ${estimate(age[v], lower[v], upper[v], false)} ${data.unit}`);
    if (rateCode[v]) facts.push(`rate ${rateOf(v).toExponential(1)}`);
    if (flags[v] % 128 < 100) facts.push(`probability ${flags[v] % 128}%`);
    return facts.join(" · ");
  }

  // Pairs of an age and its label.
  function ticks(young, old) {
    const wanted = (old - young) / 7, sign = data.origin === null ? 1 : -1;
    const origin = data.origin ?? 0, found = [];
    const [low, high] = [origin + sign * young, origin + sign * old].sort((a, b) => a - b);
    if (data.calendar && wanted < 0.5 && low >= 1 && high < 9999) {
      const months = [1, 2, 3, 6].find((n) => n >= 12 * wanted), days = Math.ceil(365 * wanted);
      const byDay = days < 15, end = midnight(Math.floor(high) + 1, 0, 1);
      for (let i = 0, time = 0; i === 0 || time < end; i++) {
        time = midnight(Math.floor(low), byDay ? 0 : i * months, 1) + (byDay ? i * days * DAY : 0);
        found.push([decimalYear(time), new Date(time).toISOString().slice(0, byDay ? 10 : 7)]);
      }
    } else {
      const power = 10 ** Math.floor(Math.log10(wanted));
      let step = power * [1, 2, 5, 10].find((factor) => factor * power >= wanted * (1 - 1e-9));
      if (data.calendar) step = Math.max(step, 1);
      for (let i = Math.ceil(low / step); i * step <= high; i++) {
        found.push([i * step, figure(i * step, step, !data.calendar)]);
      }
    }
    const shown = found.filter(([value]) => value >= low && value <= high);
    return shown.map(([value, label]) => [sign * (value - origin), label]);
  }

  // Drawing

  const view = byId("view");
  const outliers = new Set(data.outliers), calibrated = new Set(data.calibrated);
  let from = 0, rows = numTips; // the window
  let chosen = -1, matches = [], drawn = [];

  function add(tag, attributes, text, into = view) {
    const element = document.createElementNS(view.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text !== undefined) element.textContent = text;
    return into.appendChild(element);
  }

  const stroke = (d, colour, width) =>
    add("path", { d, fill: "none", stroke: colour, "stroke-width": width });
  const shortened = (name) => (name[44] ? `${name.slice(0, 22)}…${name.slice(-21)}` : name);

  function colourOf(v) {
    if (!data.rateRange) return INK;
    if (!rateCode[v]) return GREY;
    const [low, high] = data.rateRange, last = data.rateColours.length - 1;
    const shade = ((last + 1) * Math.log(rateOf(v) / low)) / Math.log(high / low);
    return data.rateColours[Math.max(0, Math.min(last, Math.floor(shade)))];
  }

  // The nodes that reach into the window, down to clades of about a pixel.
  function visibleNodes(rowHeight) {
    const nodes = [];
    for (let v = 0; v < count && firstRow[v] < from + rows; ) {
      const above = endRow(v) <= from;
      if (!above) nodes.push(v);
      v += above || tipsBelow(v) * rowHeight < 1.5 ? size[v] : 1;
    }
    return nodes;
  }

  // From the youngest tip in the window to the oldest split of its clades, with room for a bar.
  function ageRange(nodes) {
    let young = Infinity, old = -Infinity, bar = -Infinity;
    for (const v of nodes) {
      const inside = firstRow[v] >= Math.floor(from) && endRow(v) <= Math.ceil(from + rows);
      if (!inside) continue;
      const top = size[v] === 1 ? parent[v] : v;
      young = Math.min(young, youngest[v], lower[v]);
      [old, bar] = [Math.max(old, age[top]), Math.max(bar, upper[top])];
    }
    const depth = old - young || age[0] - youngest[0] || 1;
    return [young, Math.min(Math.max(bar, young + depth), young + 1.5 * depth) + 0.02 * depth];
  }

  function draw() {
    rows = Math.max(Math.min(rows, numTips), 1);
    from = Math.max(0, Math.min(from, numTips - rows));
    const rowHeight = (BOTTOM - TOP) / rows, named = rowHeight >= NAMED_ROW;
    const nodes = visibleNodes(rowHeight), [young, old] = ageRange(nodes);
    const tips = named ? nodes.filter((v) => size[v] === 1) : [];
    const letters = Math.max(2, ...tips.map((v) => shortened(nameOf(v)).length));
    const right = WIDTH - 16 - 7.5 * letters;
    const x = (at) => Math.max(0, LEFT + ((old - at) / (old - young)) * (right - LEFT));
    const y = (v) => Math.max(0, Math.min(BOTTOM, TOP + (level[v] - from) * rowHeight));
    const inWindow = (v) => level[v] >= from && level[v] <= from + rows;

    view.replaceChildren();
    drawAxis(x, young, old, right);
    drawn = drawBranches(nodes, x, y, inWindow, rowHeight);
    drawBars(x, y, named);
    for (const v of tips.filter(inWindow)) {
      const attributes = { x: x(lower[v]) + 7, y: y(v) + 4, "data-node": v, class: "tip" };
      attributes.fill = outliers.has(firstRow[v]) ? RED : INK;
      if (v === chosen) attributes["font-weight"] = "bold";
      add("text", attributes, shortened(nameOf(v)));
    }
    for (const v of [...calibrated].filter(inWindow)) {
      add("path", { d: `M${x(age[v]) - 5},${y(v)}l5,-5 5,5 -5,5z`, fill: INK, stroke: "white" });
    }
    const marked = new Set(matches.filter(inWindow).map((v) => `M${x(age[v]) | 0},${y(v) | 0}h0`));
    stroke([...marked].join(""), MATCH, 7).setAttribute("stroke-linecap", "round");
    if (chosen >= 0 && inWindow(chosen)) {
      const ring = { r: 6, fill: "none", stroke: INK, "stroke-width": 2, id: "chosen" };
      add("circle", { cx: x(age[chosen]), cy: y(chosen), ...ring });
    }
    const span = [Math.floor(from) + 1, Math.ceil(from + rows)].map((n) => n.toLocaleString("en"));
    const place = { x: WIDTH - 4, y: BOTTOM + 60, "text-anchor": "end", fill: GREY, id: "window" };
    add("text", place, `Tips ${span[0]} to ${span[1]} of ${numTips.toLocaleString("en")}`);
    byId("parent").disabled = chosen <= 0;
  }

  function drawAxis(x, young, old, right) {
    let base = BOTTOM + 4, marks = "", grid = "";
    for (const [name, end, start, fill] of data.periods) {
      if (start <= young || end >= old) continue;
      const left = x(Math.min(start, old)), width = x(Math.max(end, young)) - left;
      add("rect", { x: left, y: 0, width, height: BOTTOM + 4, fill, opacity: 0.13 });
      add("title", {}, name, add("rect", { x: left, y: BOTTOM + 4, width, height: 18, fill }));
      const middle = { x: left + width / 2, y: BOTTOM + 17, "text-anchor": "middle" };
      if (width > 7 * name.length) add("text", { ...middle, "font-size": 11 }, name);
      base = BOTTOM + 22;
    }
    for (const [at, label] of ticks(young, old)) {
      marks += `M${x(at)},${base}v5`;
      grid += `M${x(at)},0V${base}`;
      add("text", { x: x(at), y: base + 19, "text-anchor": "middle", class: "tick" }, label);
    }
    if (!data.periods.length) stroke(grid, "#e4e7eb", 1);
    stroke(`M${LEFT},${base}H${right}${marks}`, INK, 1);
    const middle = { x: (LEFT + right) / 2, y: base + 40, "text-anchor": "middle" };
    add("text", { ...middle, "font-size": 13 }, data.axisTitle);
  }

  // Gives the nodes that can be pointed at, as {v, x, y, start}. Clades that are thinner than a
  // pixel and a half share one line for each row of pixels, so the work is bounded on any tree.
  function drawBranches(nodes, x, y, inWindow, rowHeight) {
    const paths = new Map(), thin = new Map(), points = new Map();
    const extend = (colour, path) => paths.set(colour, (paths.get(colour) ?? "") + path);
    for (const v of nodes) {
      const up = Math.max(parent[v], 0), start = x(age[up]), end = x(age[v]), height = y(v);
      const closed = tipsBelow(v) * rowHeight < 1.5, reach = closed ? x(youngest[v]) : end;
      const upright = Math.abs(height - y(up)) >= 1;
      const cell = `${Math.round(end)} ${Math.round(height)}`;
      if (!inWindow(v)) {
        if (upright && start > 0) extend(colourOf(v), `M${start},${y(up)}V${height}`);
        continue;
      }
      if (!points.has(cell)) points.set(cell, { v, x: end, y: height, start });
      if (closed) {
        const line = thin.get(Math.round(height)) ?? { v, start, reach, top: y(up), height };
        [line.start, line.reach] = [Math.min(line.start, start), Math.max(line.reach, reach)];
        thin.set(Math.round(height), line);
      } else if (points.get(cell).v === v) {
        extend(colourOf(v), `M${start},${start > 0 ? y(up) : height}V${height}H${end}`);
      }
    }
    for (const { v, start, reach, top, height } of thin.values()) {
      extend(colourOf(v), `M${x(age[parent[v]])},${top}V${height}M${start},${height}H${reach}`);
    }
    for (const [colour, path] of paths) stroke(path, colour, rowHeight > 6 ? 1.6 : 1);
    // A branch to a clade outside the window still leaves from a node in it.
    for (const v of nodes) {
      const [first, end] = [firstRow[v] < from, endRow(v) > from + rows];
      if (size[v] === 1 || !(first || end) || x(age[v]) === 0) continue;
      const last = 2 * level[v] - level[v + 1];
      const ends = [y(v + 1), Math.max(0, Math.min(BOTTOM, TOP + (last - from) * rowHeight))];
      if (ends[1] - ends[0] >= 1) extend("", `M${x(age[v])},${ends[0]}V${ends[1]}`);
    }
    view.prepend(stroke(paths.get("") ?? "", GREY, 1));
    return [...points.values()];
  }

  // With names every interval is shown; without, those of the main splits that don't touch.
  function drawBars(x, y, named) {
    let barred = drawn.filter(({ v, x }) => x > 0 && upper[v] > lower[v]).map(({ v }) => v);
    if (!named) {
      const smallerSide = (v) => (v ? tipsBelow(v + 1) : Infinity), kept = [];
      const splits = barred.filter((v) => size[v] > 1);
      for (const v of splits.sort((a, b) => smallerSide(b) - smallerSide(a))) {
        if (kept.length < 40 && kept.every((other) => Math.abs(y(v) - y(other)) > 16)) kept.push(v);
      }
      barred = kept;
    }
    for (const v of new Set(drawn.some((p) => p.v === chosen) ? [...barred, chosen] : barred)) {
      const box = { x: x(upper[v]), y: y(v) - 3, width: x(lower[v]) - x(upper[v]), height: 6 };
      add("rect", { ...box, rx: 2, fill: BAR, opacity: 0.42, "data-node": v, class: "bar" });
    }
  }

  // What the reader does

  function tell(v) {
    const name = document.createElement("b");
    name.textContent = v < 0 ? "" : `${nameOf(v)}: `;
    const help = "Point at a node to read its age, click it to zoom in, and drag to move.";
    byId("about").replaceChildren(name, v < 0 ? help : describe(v));
  }

  function choose(v, zoom = true) {
    chosen = v;
    if (zoom && size[v] > 1) [from, rows] = [firstRow[v], tipsBelow(v)];
    else if (zoom) [from, rows] = [firstRow[v] - ROWS_AROUND_TIP / 2, ROWS_AROUND_TIP];
    tell(v);
    draw();
  }

  // The chosen node, or else the middle of the window, stays where it is.
  function zoomBy(factor, row) {
    const seen = chosen >= 0 && level[chosen] >= from && level[chosen] <= from + rows;
    const fixed = row ?? (seen ? level[chosen] : from + rows / 2);
    const wanted = Math.min(numTips, Math.max(Math.min(LEAST_ROWS, rows), rows * factor));
    [from, rows] = [fixed - ((fixed - from) * wanted) / rows, wanted];
    draw();
  }

  function pointOf(event) {
    const onScreen = new DOMPoint(event.clientX, event.clientY);
    return onScreen.matrixTransform(view.getScreenCTM().inverse());
  }

  // The nearest node within reach, or else the nearest branch.
  function nodeAt(event) {
    if (event.target.classList.contains("tip")) return Number(event.target.dataset.node);
    const at = pointOf(event);
    let best = -1, least = 24;
    for (const { v, x, y, start } of drawn) {
      const alongBranch = at.x >= start && at.x <= x ? 8 + Math.abs(at.y - y) : Infinity;
      const distance = Math.min(Math.hypot(at.x - x, at.y - y), alongBranch);
      if (distance < least) [best, least] = [v, distance];
    }
    return best < 0 && event.target.dataset.node ? Number(event.target.dataset.node) : best;
  }

  let searched; // names in lower case, with their nodes
  function find(text) {
    searched ??= data.tips
      .map((name, row) => [name.toLowerCase(), tipAt[row]])
      .concat(Object.entries(data.innerNames).map(([v, name]) => [name.toLowerCase(), Number(v)]));
    const query = text.toLowerCase();
    const found = searched.filter(([name]) => name.includes(query)).map(([, v]) => v);
    const rank = text.startsWith(data.innerPrefix) ? text.slice(data.innerPrefix.length) : "";
    for (let v = 0; /^\d{7}$/.test(rank) && !found.length && v < count; v++) {
      if (size[v] > 1 && v - firstRow[v] === Number(rank) && nameOf(v) === text) found.push(v);
    }
    const exact = found.find((v) => nameOf(v) === text);
    return { found, best: exact ?? (found.length === 1 ? found[0] : -1) };
  }

  function search() {
    const text = byId("find").value.trim(), list = byId("matches");
    let { found, best } = text ? find(text) : { found: [], best: -1 };
    if (!found.length && text.includes(",")) {
      const names = text.split(",").map((name) => name.trim());
      const each = names.filter(Boolean).map((name) => find(name).best);
      if (each.length && !each.includes(-1)) [found, best] = [each, commonAncestor(each)];
    }
    matches = found;
    const total = found.length.toLocaleString("en");
    list.replaceChildren(text ? `${total} ${found.length === 1 ? "match" : "matches"} ` : "");
    const offer = (label, v) => {
      const button = list.appendChild(document.createElement("button"));
      button.textContent = label;
      button.onclick = () => choose(v);
    };
    if (found.length > 1) offer("Their common ancestor", commonAncestor(found));
    for (const v of found.slice(0, 8)) offer(shortened(nameOf(v)), v);
    if (best >= 0) return choose(best);
    if (found.length) [from, rows, chosen] = [0, numTips, -1];
    tell(chosen);
    draw();
  }

  let grip = null; // where a drag began
  view.onpointerdown = (event) => (grip = { y: pointOf(event).y, from, moved: false });
  view.onpointermove = (event) => {
    const shift = grip && event.buttons ? pointOf(event).y - grip.y : 0;
    if (Math.abs(shift) > 4 || (shift && grip.moved)) {
      grip.moved = true;
      from = grip.from - (shift * rows) / (BOTTOM - TOP);
      return draw();
    }
    const v = nodeAt(event);
    view.style.cursor = v < 0 ? "grab" : "pointer";
    tell(v < 0 ? chosen : v);
  };
  view.onpointerleave = () => tell(chosen);
  view.onclick = (event) => {
    const v = grip?.moved ? -1 : nodeAt(event);
    if (v >= 0) choose(v, size[v] > 1 || rows > (BOTTOM - TOP) / NAMED_ROW);
  };
  view.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
    event.preventDefault();
    const row = from + ((pointOf(event).y - TOP) * rows) / (BOTTOM - TOP);
    zoomBy(event.deltaY > 0 ? 1.25 : 0.8, row);
  };
  view.onkeydown = (event) => {
    const step = { ArrowUp: -0.25, ArrowDown: 0.25 }[event.key] ?? 0;
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key] ?? 1;
    if ((!step && factor === 1) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    from += step * rows;
    zoomBy(factor);
  };
  byId("find").oninput = search;
  byId("find").onkeydown = (event) => {
    const next = matches[(matches.indexOf(chosen) + 1) % matches.length];
    const text = event.target.value.trim();
    const settled = chosen >= 0 && (nameOf(chosen) === text || text.includes(","));
    if (event.key === "Enter" && matches.length && !settled) choose(next); // the next match
  };
  byId("zoom-in").onclick = () => zoomBy(0.5);
  byId("zoom-out").onclick = () => zoomBy(2);
  byId("parent").onclick = () => choose(parent[chosen]);
  byId("whole").onclick = () => zoomBy(Infinity);

  tell(chosen);
  draw();
  byId("explorer").hidden = false;
  byId("overview").classList.add("for-print");
})();

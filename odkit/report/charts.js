// Draws the charts that chart.py describes, as SVG. All panels along the flight share one window of time.
"use strict";
(() => {
  const DASHES = { "": "none", "--": "6 3", ":": "1.5 2.5" };
  const LETTER = 7; // the width of one, in pixels
  const LANE = 6; // the height of one
  const CLEAR = 40; // marks with fewer pixels than this between them fade, so as not to hide the series
  const POINT = 1.25;
  const HINT = "Drag to zoom";
  // Each button moves the window's ends to these places, as shares of its length from its start.
  const TOOLS = [
    { text: "+", name: "Zoom in", from: 0.3, to: 0.7 },
    { text: "−", name: "Zoom out", from: -0.75, to: 1.75 },
    { text: "←", name: "Earlier", from: -0.5, to: 0.5 },
    { text: "→", name: "Later", from: 0.5, to: 1.5 },
    { text: "all", name: "The whole flight", from: -1e7, to: 1e7 },
  ];

  // An array is stored as its origin, and single-precision steps from that in base 64.
  function decoded([origin, text]) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return Float64Array.from(new Float32Array(bytes.buffer), (step) => step + origin);
  }

  const data = JSON.parse(document.getElementById("charts").textContent);
  const arrays = data.arrays.map(decoded);
  const values = (reference) => reference && arrays[reference.array];
  const wholeFlight = data.charts.flatMap((chart) => chart.panels).find((panel) => panel.timed)?.xlim;
  let zoom = null; // the window of time, or null for the whole flight
  let drawnWidth = 0;

  // ---- Text and paths

  const escaped = (text) => String(text).replace(/[&<>"']/g, (letter) => `&#${letter.charCodeAt(0)};`);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const px = (value) => clamp(value, -1e5, 1e5).toFixed(1);
  const point = (x, y) => `${px(x)} ${px(y)}`;
  const dashed = (dash) => `stroke-dasharray="${DASHES[dash]}"`;
  const upright = (x, box) => `M${px(x)} ${box.top}V${box.bottom}`;
  const level = (y, box) => `M${box.left} ${px(y)}H${box.right}`;
  const widest = (names) => LETTER * Math.max(0, ...names.map((name) => name.length));

  function cut(text, width) {
    return text.length * LETTER > width ? text.slice(0, Math.max(width / LETTER - 1, 2)) + "…" : text;
  }

  function label(x, y, text, anchor, more = "") {
    return `<text x="${px(x)}" y="${px(y)}" text-anchor="${anchor}" ${more}>${escaped(text)}</text>`;
  }

  function stroke(path, color, width, more = "") {
    return `<path d="${path}" fill="none" stroke="${color}" stroke-width="${width}" ${more}/>`;
  }

  function filled(path, color, opacity) {
    return `<path d="${path}" fill="${color}" opacity="${opacity}"/>`;
  }

  function numeral(value, digits = 10) {
    const size = Math.abs(value);
    const rounded = Number(value.toPrecision(digits));
    const needsExponent = size > 0 && (size >= 1e6 || size < 1e-4);
    const text = needsExponent
      ? rounded.toExponential().replace("+", "")
      : rounded.toLocaleString("en-US", { maximumFractionDigits: 12 });
    return text.replaceAll("-", "−");
  }

  // ---- Axes

  // The leading digits that get a tick in each decade.
  function leadingDigits(decades, most) {
    if (3 * decades <= most + 1 || decades < 1.3) return [1, 2, 5];
    if (2 * decades <= most + 1 || decades < 2) return [1, 3];
    return [1];
  }

  function logTicks(low, high, most) {
    const decades = Math.log10(high / low);
    const stride = Math.ceil(decades / most);
    const found = [];
    for (let power = stride * Math.floor(Math.log10(low) / stride); 10 ** power <= high; power += stride) {
      found.push(...leadingDigits(decades, most).map((digit) => digit * 10 ** power));
    }
    return found.filter((value) => value >= low && value <= high);
  }

  function linearTicks(low, high, most) {
    const roughStep = (high - low) / most;
    const power = 10 ** Math.floor(Math.log10(roughStep));
    const step = power * [1, 2, 5, 10].find((digit) => digit * power >= 0.8 * roughStep);
    const found = [];
    for (let count = Math.ceil(low / step); count * step <= high && found.length < 30; count++) {
      found.push(count * step + 0); // the sum turns −0 into 0
    }
    return found;
  }

  // About `most` ticks at round values, or one for each name.
  function ticks(limits, log, names, most) {
    if (names.length) return names.map((text, value) => ({ value, text }));
    const low = Math.min(...limits);
    const high = Math.max(...limits);
    const found = log && high > 4 * low ? logTicks(low, high, most) : linearTicks(low, high, most);
    return found.map((value) => ({ value, text: numeral(value) }));
  }

  // The function that takes an axis's limits to the pixels `from` and `to`.
  function scale([low, high], log, from, to) {
    const warp = log ? Math.log10 : (value) => value;
    const origin = warp(low);
    const slope = (to - from) / (warp(high) - origin);
    return (value) => from + slope * (warp(log && value <= 0 ? 1e-300 : value) - origin);
  }

  function widened(limits, factor) {
    const middle = (limits[0] + limits[1]) / 2;
    return limits.map((value) => middle + (value - middle) * Math.max(factor, 1));
  }

  // The first and the last place of a series that lie in the window, with one more on each side.
  function within(x, [low, high]) {
    let first = 0;
    let last = x.length - 1;
    while (first < last && x[first + 1] < low) first++;
    while (last > first && x[last - 1] > high) last--;
    return [first, last];
  }

  // The heights of a series in the zoomed window. A line with few points there counts their neighbours too.
  function* zoomedHeights(series) {
    const x = values(series.x);
    const [first, last] = within(x, zoom);
    const countsNeighbours = (series.kind == "line" || series.kind == "band") && last - first < 4;
    for (const column of [series.y, series.other].filter(Boolean).map(values)) {
      for (let place = first; place <= last; place++) {
        if (countsNeighbours || (x[place] >= zoom[0] && x[place] <= zoom[1])) yield column[place];
      }
    }
  }

  // The limits of y that fit the zoomed window. An axis that was symmetric about zero stays so.
  function refitted(panel) {
    let low = Infinity;
    let high = -Infinity;
    function hold(value) {
      if (Math.abs(value) < 1e30 && (value > 0 || !panel.ylog)) {
        low = Math.min(low, value);
        high = Math.max(high, value);
      }
    }
    for (const series of panel.series.filter((one) => one.scales)) {
      for (const height of zoomedHeights(series)) hold(height);
    }
    if (!(high > low)) return panel.ylim;
    for (const rule of panel.rules.filter((one) => one.axis == "y")) hold(rule.value);
    if (panel.ylim[0] == -panel.ylim[1]) {
      high = Math.max(high, -low);
      low = -high;
    }
    const room = panel.ylog ? (high / low) ** 0.05 : 0.05 * (high - low);
    return panel.ylog ? [low / room, high * room] : [low - room, high + room];
  }

  // ---- Series

  // A series in pixels, as unbroken runs of points. `other` is a second height, or a span's end.
  function runsOf(series, axes) {
    const x = values(series.x);
    const y = values(series.y);
    const other = values(series.other);
    const isSpans = series.kind == "spans";
    const toOther = isSpans ? axes.toX : axes.toY;
    const [first, last] = axes.timed && !isSpans ? within(x, axes.xlim) : [0, x.length - 1];
    const runs = [[]];
    for (let place = first; place <= last; place++) {
      const second = other ? other[place] : 0;
      if (Number.isNaN(x[place] + y[place] + second)) runs.push([]);
      else runs.at(-1).push({ x: axes.toX(x[place]), y: axes.toY(y[place]), other: toOther(second) });
    }
    return runs.filter((run) => run.length);
  }

  // A run with no more than four points in each column of pixels: its first, least, greatest and last.
  function thinned(run) {
    const columns = [];
    for (const next of run) {
      const column = columns.at(-1);
      if (!column || next.x - column[0].x > 0.5) columns.push([next]);
      else column.push(next);
    }
    return columns.flatMap((column) => {
      if (column.length <= 4) return column;
      const x = column[0].x;
      const heights = column.map((one) => one.y);
      return [column[0], { x, y: Math.min(...heights) }, { x, y: Math.max(...heights) }, column.at(-1)];
    });
  }

  // The outline of one run of a band: in each column of pixels, all that it covers.
  function outline(run) {
    const slices = [];
    for (const { x, y, other } of run) {
      const top = Math.min(y, other);
      const bottom = Math.max(y, other);
      const before = slices.at(-2);
      if (before && x - before.x < 0.5) {
        const open = slices.at(-1);
        open.top = Math.min(open.top, top);
        open.bottom = Math.max(open.bottom, bottom);
      } else {
        slices.push({ x, top, bottom });
      }
    }
    const upper = slices.map((slice) => point(slice.x, slice.top));
    const lower = slices.map((slice) => point(slice.x, slice.bottom)).reverse();
    return `M${upper.join(" ")} ${lower.join(" ")}Z`;
  }

  function symbols(series, points) {
    const size = series.size * POINT;
    const arm = size / 2;
    const opacity = `opacity="${series.opacity}"`;
    const shapes = {
      o: "h0", // a line of no length with round ends
      x: `m${-arm} ${-arm}l${size} ${size}m0 ${-size}l${-size} ${size}`,
      "+": `m${-arm} 0h${size}m${-arm} ${-arm}v${size}`,
    };
    const path = points.map(({ x, y }) => `M${point(x, y)}${shapes[series.marker]}`).join("");
    if (series.marker == "o") return stroke(path, series.color, size, `stroke-linecap="round" ${opacity}`);
    return stroke(path, series.color, 1.4, opacity);
  }

  // Dots within the panel, and a triangle at the edge for each of the others.
  function drawDots(series, points, box) {
    const inside = [];
    let triangles = "";
    for (const dot of points) {
      if (dot.y < box.top) triangles += `M${px(dot.x)} ${box.top}l4 8h-8Z`;
      else if (dot.y > box.bottom) triangles += `M${px(dot.x)} ${box.bottom}l4 -8h-8Z`;
      else inside.push(dot);
    }
    return `${symbols(series, inside)}<g class="beyond">${filled(triangles, series.color, 1)}</g>`;
  }

  function drawSeries(series, axes) {
    const runs = runsOf(series, axes);
    const style = `opacity="${series.opacity}" stroke-linejoin="round" ${dashed(series.dash)}`;
    const stroked = (pieces) => stroke(pieces.join(""), series.color, series.size * POINT, style);
    const polyline = (run) => "M" + (axes.timed ? thinned(run) : run).map(({ x, y }) => point(x, y)).join(" ");
    switch (series.kind) {
      case "band":
        return filled(runs.map(outline).join(""), series.color, series.opacity);
      case "bars":
        return stroked(runs.flat().map(({ x, y, other }) => `M${point(x, y)}V${px(other)}`));
      case "spans":
        return stroked(runs.flat().map(({ x, y, other }) => `M${point(x, y)}H${px(Math.max(other, x + 1.2))}`));
      case "dots":
        return drawDots(series, runs.flat(), axes.box);
      case "shape":
        return filled(runs.map(polyline).join(""), series.color, series.opacity);
      default:
        return stroked(runs.map(polyline));
    }
  }

  function drawRule(rule, { toX, toY, box }) {
    const path = rule.axis == "x" ? upright(toX(rule.value), box) : level(toY(rule.value), box);
    return stroke(path, rule.color, 1.2, dashed(rule.dash));
  }

  // ---- Marks

  // The marks of one kind that reach into the panel, in pixels.
  function visibleSpans(marks, { toX, box }) {
    const ends = values(marks.end);
    const spans = Array.from(values(marks.start), (start, place) => ({
      left: toX(start),
      right: toX(ends[place]),
      text: marks.labels[place],
    }));
    return spans.filter((span) => span.right >= box.left && span.left <= box.right);
  }

  function rectangles(spans, box, top, height, leastWidth) {
    const paths = spans.map((span) => {
      const left = px(Math.max(span.left, box.left));
      const right = px(Math.min(Math.max(span.right, span.left + leastWidth), box.right));
      return `M${left} ${top}H${right}v${height}H${left}Z`;
    });
    return paths.join("");
  }

  // Names each span in the first row that has room. `freeFrom` holds where each row has room again.
  function drawLabels(spans, color, box, freeFrom) {
    const style = `fill="${color}" stroke="#fff" stroke-width="3" paint-order="stroke"`;
    let drawn = "";
    for (const span of spans.filter((one) => one.text && one.right <= box.right)) {
      const text = cut(span.text, box.right - box.left - 8);
      const length = text.length * LETTER;
      const overflows = span.right + length + 4 > box.right;
      const left = Math.max(overflows ? span.right - length - 3 : span.right + 3, box.left + 2);
      const row = freeFrom.findIndex((edge) => edge < left);
      if (row < 0) continue;
      freeFrom[row] = left + length;
      drawn += label(left, box.top + 13 * (row + 1), text, "start", style);
    }
    return drawn;
  }

  // The shading under the series, the labels over them, and the lanes above the panel. Only the first has those two.
  function drawMarks(allMarks, axes, isFirst) {
    const box = axes.box;
    const drawn = { shading: "", labels: "", lanes: "" };
    const freeFrom = [-Infinity, -Infinity, -Infinity];
    let laneTop = box.top;
    for (const marks of allMarks) {
      const spans = visibleSpans(marks, axes);
      if (marks.kind in data.lanes) {
        laneTop -= LANE;
        if (isFirst) drawn.lanes += filled(rectangles(spans, box, laneTop, LANE - 2, 0.4), data.lanes[marks.kind], 1);
        continue;
      }
      const color = data.marks[marks.kind];
      drawn.shading += filled(rectangles(spans, box, box.top, box.bottom - box.top, 0), color, 0.11);
      if (marks.kind != "gap") {
        const ends = spans.map((span) => upright(span.right, box));
        const opacity = clamp(box.width / (CLEAR * spans.length), 0.2, 1);
        drawn.shading += stroke(ends.join(""), color, 1, `stroke-dasharray="5 3" opacity="${opacity}"`);
      }
      if (isFirst) drawn.labels += drawLabels(spans, color, box, freeFrom);
    }
    return drawn;
  }

  // ---- Panels

  // The rectangle that a panel's series fill, under its headings and lanes and beside its names.
  function boxOf(panel, width, headings, lanes) {
    const hasNames = panel.ynames.length > 0;
    const left = hasNames ? clamp(1.05 * widest(panel.ynames) + 10, 58, 0.42 * width) : 58;
    const right = width - 12;
    const top = 6 + 15 * headings + LANE * lanes;
    const pixelsAnInch = hasNames ? 80 : 68;
    const height = panel.equal ? Math.min(right - left, 330) : Math.round(panel.height * pixelsAnInch);
    return { left, right, top, bottom: top + height, width: right - left, height };
  }

  // A panel's limits as they are now, and its functions from values to pixels.
  function axesOf(panel, box) {
    const isZoomed = panel.timed && zoom;
    let xlim = isZoomed ? zoom : panel.xlim;
    let ylim = isZoomed && !panel.ynames.length ? refitted(panel) : panel.ylim;
    if (panel.equal) {
      const ratio = (Math.abs((xlim[1] - xlim[0]) / (ylim[1] - ylim[0])) * box.height) / box.width;
      xlim = widened(xlim, 1 / ratio);
      ylim = widened(ylim, ratio);
    }
    const toX = scale(xlim, panel.xlog, box.left, box.right);
    const toY = scale(ylim, panel.ylog, box.bottom, box.top);
    return { box, xlim, ylim, toX, toY, timed: panel.timed };
  }

  // The grid lines, and the labels of the ticks.
  function drawGrid(panel, axes, width, slanted) {
    const { box, toX, toY } = axes;
    const xTicks = ticks(axes.xlim, panel.xlog, panel.xnames, Math.max(box.width / 80, panel.equal ? 3 : 4));
    const yTicks = ticks(axes.ylim, panel.ylog, panel.ynames, Math.max(box.height / 30, 4));
    const uprights = xTicks.map(({ value }) => upright(toX(value), box));
    const levels = yTicks.map(({ value }) => level(toY(value), box));
    const below = xTicks.map(({ value, text }) => {
      if (slanted) {
        const turn = `transform="translate(${px(toX(value) + 3)} ${box.bottom + 10}) rotate(-50)"`;
        return label(0, 0, cut(text, 100), "end", turn);
      }
      return label(Math.min(toX(value), width - (text.length * LETTER) / 2), box.bottom + 14, text, "middle");
    });
    const beside = yTicks.map(({ value, text }) => {
      if (panel.ynames.length) return label(box.left - 4, toY(value) + 4, cut(text, box.left), "end");
      const room = box.left - 4;
      const squeezed = text.length * LETTER > room ? `textLength="${room}" lengthAdjust="spacingAndGlyphs"` : "";
      return label(room, toY(value) + 4, text, "end", squeezed);
    });
    return [stroke([...uprights, ...levels].join(""), "#e9ecf1", 1), ...below, ...beside].join("");
  }

  function drawHeading(text, row, box, width) {
    const left = text.length * LETTER > width - box.left ? 0 : box.left;
    return label(left, 15 * (row + 1), cut(text, 1.03 * width), "start", row ? "" : 'font-weight="600"');
  }

  // A panel's SVG, and the function from a pixel across it to a time.
  function drawPanel(chart, panel, width, isFirst, labelsX) {
    const headings = [panel.title, panel.ylabel].filter(Boolean);
    const lanes = isFirst ? chart.marks.filter((marks) => marks.kind in data.lanes).length : 0;
    const box = boxOf(panel, width, headings.length, lanes);
    const axes = axesOf(panel, box);
    const slanted = widest(panel.xnames) * panel.xnames.length > 0.9 * (width - box.left);
    const slantHeight = slanted ? 0.75 * Math.min(widest(panel.xnames), 100) : 0;
    const height = box.bottom + 20 + slantHeight + (labelsX ? 18 : 0);

    const marks = drawMarks(panel.timed ? chart.marks : [], axes, isFirst);
    const size = `width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`;
    const description = escaped(headings.join(": ") || panel.xlabel);
    const frame = `x="${box.left}" y="${box.top}" width="${box.width}" height="${box.height}"`;
    const parts = [
      `<svg class="${panel.timed ? "timed" : ""}" ${size} role="img" aria-label="${description}">`,
      ...headings.map((text, row) => drawHeading(text, row, box, width)),
      drawGrid(panel, axes, width, slanted),
      `<svg ${frame} viewBox="${box.left} ${box.top} ${box.width} ${box.height}">`, // clips what it holds
      marks.shading,
      ...panel.series.map((series) => drawSeries(series, axes)),
      ...panel.rules.filter((rule) => rule.value !== null).map((rule) => drawRule(rule, axes)),
      marks.labels,
      `<rect class="chosen" y="${box.top}" height="${box.height}" width="0" fill="#1f4e8c" opacity="0.18"/></svg>`,
      `<rect ${frame} fill="none" stroke="#9aa3b1"/>`,
      marks.lanes,
      labelsX ? label((box.left + box.right) / 2, height - 5, cut(panel.xlabel, width), "middle") : "",
      "</svg>",
    ];
    const [start, end] = axes.xlim;
    const timeAt = (pixel) => start + (end - start) * clamp((pixel - box.left) / box.width, 0, 1);
    return { svg: parts.join(""), panel, timeAt };
  }

  // ---- The legend

  const lineKey = (color, dash) => stroke("M0 6h20", color, 1.8, dashed(dash));
  const blockKey = (color, opacity) => filled("M0 1h20v10h-20Z", color, opacity);

  function seriesKey(series) {
    if (series.kind == "line") return lineKey(series.color, series.dash);
    if (series.kind == "dots") return symbols({ ...series, size: 6, opacity: 1 }, [{ x: 10, y: 6 }]);
    return blockKey(series.color, series.opacity);
  }

  function marksKey(kind) {
    if (kind in data.lanes) return filled("M0 4h20v4h-20Z", data.lanes[kind], 1);
    if (kind == "gap") return blockKey(data.marks.gap, 0.2);
    return stroke("M10 0v12", data.marks[kind], 1.5, 'stroke-dasharray="5 2"');
  }

  function legend(chart, panels) {
    const keys = new Map();
    for (const panel of panels) {
      for (const series of panel.series) keys.set(series.label, seriesKey(series));
      for (const rule of panel.rules) keys.set(rule.label, lineKey(rule.color, rule.dash));
    }
    for (const { kind } of chart.marks) keys.set(kind, marksKey(kind));
    keys.delete("");
    const entry = ([text, key]) => `<span><svg width="20" height="12">${key}</svg>${escaped(text)}</span>`;
    return [...keys].map(entry).join("");
  }

  // ---- The pointer and the buttons

  // A series's value nearest a time. That of a solid band is its thickness, and that of any other its upper edge.
  function valueNear(series, time) {
    const x = values(series.x);
    const [before, after] = within(x, [time, time]);
    const place = time - x[before] < x[after] - time ? before : after;
    const y = values(series.y)[place];
    if (!series.other) return y;
    const upper = values(series.other)[place];
    return series.opacity == 1 ? upper - y : upper;
  }

  // The text that gives a time, and each labelled series's value there.
  function reading(panel, time) {
    let text = `${numeral(time, 5)} ${panel.xlabel.split(" ")[0]}`;
    for (const series of panel.series.filter((one) => one.label && one.kind != "spans" && values(one.x).length)) {
      const value = valueNear(series, time);
      if (!Number.isNaN(value)) text += ` · ${series.label} ${numeral(value, 3)}`;
    }
    return text;
  }

  // Zooms every chart to a window, which is moved to lie within the flight.
  function show(from, to) {
    const [first, last] = wholeFlight;
    const length = Math.max(to - from, 1e-6 * (last - first));
    const start = clamp(from, first, last - length);
    zoom = length < 0.999 * (last - first) ? [start, start + length] : null;
    drawAll();
  }

  function useTool(tool) {
    const [low, high] = zoom || wholeFlight;
    show(low + tool.from * (high - low), low + tool.to * (high - low));
  }

  // Lets the pointer read a panel's values, drag to zoom in, and double-click to zoom out.
  function listen(svg, { panel, timeAt }, output) {
    const chosen = svg.querySelector(".chosen");
    const pixelOf = (event) => event.clientX - svg.getBoundingClientRect().left;
    let dragFrom = null;
    function leave() {
      dragFrom = null;
      chosen.setAttribute("width", 0);
      output.textContent = HINT;
    }
    svg.onpointerdown = (event) => {
      dragFrom = pixelOf(event);
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointermove = (event) => {
      const pixel = pixelOf(event);
      output.textContent = reading(panel, timeAt(pixel));
      chosen.setAttribute("x", Math.min(dragFrom ?? Infinity, pixel));
      chosen.setAttribute("width", dragFrom === null ? 1.5 : Math.abs(pixel - dragFrom));
    };
    svg.onpointerup = (event) => {
      const pixel = pixelOf(event);
      if (dragFrom !== null && Math.abs(pixel - dragFrom) > 8) {
        show(timeAt(Math.min(dragFrom, pixel)), timeAt(Math.max(dragFrom, pixel)));
      }
      dragFrom = null;
    };
    svg.onpointerleave = leave;
    svg.onpointercancel = leave;
    svg.ondblclick = () => show(...wholeFlight);
  }

  // ---- Charts

  // Makes what stays when a chart is drawn again: the places of its legend and its panels, and its buttons.
  function setUp(holder, chart, panels) {
    const buttons = TOOLS.map(({ text, name }) => `<button title="${name}" aria-label="${name}">${text}</button>`);
    const isTimed = panels.some((panel) => panel.timed);
    const tools = isTimed ? `<div class="tools">${buttons.join("")}<output>${HINT}</output></div>` : "";
    holder.innerHTML = `<div class="legend"></div>${tools}<div class="panels"></div>`;
    holder.querySelectorAll("button").forEach((button, place) => {
      button.onclick = () => useTool(TOOLS[place]);
    });
    if (panels.length < chart.panels.length) {
      const more = holder.appendChild(document.createElement("button"));
      const hidden = chart.panels.length - panels.length;
      more.textContent = hidden == 1 ? "Show the other panel" : `Show the other ${hidden} panels`;
      more.onclick = () => {
        chart.shown = Infinity;
        more.remove();
        drawChart(holder, chart);
      };
    }
  }

  function drawChart(holder, chart) {
    const panels = chart.panels.slice(0, chart.shown);
    const columns = clamp(Math.floor(holder.clientWidth / 300), 1, Math.min(chart.columns, panels.length));
    const spare = columns > 1 ? 1 : 0; // a pixel, so that rounding cannot wrap a row
    const width = Math.floor(holder.clientWidth / columns) - spare;
    if (!holder.firstChild) setUp(holder, chart, panels);
    holder.querySelectorAll(".tools button").forEach((button, place) => {
      button.disabled = place > 0 && !zoom;
    });

    const firstTimed = panels.find((panel) => panel.timed);
    const drawn = panels.map((panel, place) => {
      const sharesAxisBelow = panel.timed && panels[place + columns]?.timed;
      return drawPanel(chart, panel, width, panel == firstTimed, !sharesAxisBelow);
    });
    holder.querySelector(".legend").innerHTML = legend(chart, panels);
    holder.querySelector(".panels").innerHTML = drawn.map((one) => one.svg).join("");
    holder.querySelectorAll(".panels > svg").forEach((svg, place) => {
      if (drawn[place].panel.timed) listen(svg, drawn[place], holder.querySelector("output"));
    });
  }

  function drawAll() {
    drawnWidth = document.body.clientWidth;
    document.querySelectorAll(".chart").forEach((holder, place) => drawChart(holder, data.charts[place]));
  }

  drawAll();
  new ResizeObserver(() => {
    if (document.body.clientWidth != drawnWidth) requestAnimationFrame(drawAll);
  }).observe(document.body);
})();

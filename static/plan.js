"use strict";

// A plan view's graticule, scale bar and map tiles, which follow the view as it is zoomed.

const RADIAN = Math.PI / 180;
const WGS84 = { radius: 6378137, e2: 0.00669437999014 };
// Further out than this, the map is too distorted for lines drawn from a few points.
const WIDEST_PLAN = 6e6;

// The azimuthal equidistant map about a centre, by Snyder's series for the ellipsoid (USGS paper 1395, §25).
function chartAbout(centre) {
  const { sin, cos, tan, sqrt, hypot, atan, atan2, asin } = Math;
  const { radius, e2 } = WGS84;
  const lat0 = centre.lat * RADIAN;
  const normal = (lat) => radius / sqrt(1 - e2 * sin(lat) ** 2);

  function project(latitude, longitude) {
    const [lat, lon] = [latitude * RADIAN, (longitude - centre.lon) * RADIAN];
    const psi = atan((1 - e2) * tan(lat) + (e2 * normal(lat0) * sin(lat0)) / (normal(lat) * cos(lat)));
    const [east, north] = [cos(psi) * sin(lon), cos(lat0) * sin(psi) - sin(lat0) * cos(psi) * cos(lon)];
    const azimuth = atan2(east, north);
    const s = atan2(hypot(east, north), sin(lat0) * sin(psi) + cos(lat0) * cos(psi) * cos(lon));
    const [g, h] = [sin(lat0), cos(lat0) * cos(azimuth)].map((each) => each * sqrt(e2 / (1 - e2)));
    const series = 1 - (s ** 2 * h ** 2 * (1 - h ** 2)) / 6 + (s ** 3 * g * h * (1 - 2 * h ** 2)) / 8
      + (s ** 4 * (h ** 2 * (4 - 7 * h ** 2) - 3 * g ** 2 * (1 - 7 * h ** 2))) / 120 - (s ** 5 * g * h) / 48;
    return [sin(azimuth), cos(azimuth)].map((each) => each * normal(lat0) * s * series);
  }

  function onSphere(x, y) {
    const [arc, azimuth] = [hypot(x, y) / radius, atan2(x, y)];
    const lat = asin(sin(lat0) * cos(arc) + cos(lat0) * sin(arc) * cos(azimuth));
    const lon = atan2(sin(azimuth) * sin(arc), cos(lat0) * cos(arc) - sin(lat0) * sin(arc) * cos(azimuth));
    return [lat / RADIAN, centre.lon + lon / RADIAN];
  }

  function unproject(x, y) {
    let aim = [x, y];
    for (let step = 0; step < 5; step++) {
      const reached = project(...onSphere(...aim));
      aim = [aim[0] + x - reached[0], aim[1] + y - reached[1]];
    }
    return onSphere(...aim);
  }

  return { project, unproject };
}

function roundBelow(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [5, 2, 1].find((digit) => digit * power <= size * (1 + 1e-9));
}

const between = ([low, high], count) => Array.from({ length: count }, (_, at) => low + ((high - low) * at) / (count - 1));

// The least and greatest latitude and longitude in view.
function spans(chart, view) {
  const places = between(view.x, 9).flatMap((x) => between(view.y, 9).map((y) => chart.unproject(x, y)));
  return [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...places.map((place) => place[axis]))));
}

function degreesText(value, step, letters) {
  const signed = value - 360 * Math.round(value / 360);
  return `${Math.abs(signed).toFixed(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)))}°${letters[+(signed < 0)]}`;
}

// Parallels are named at the right edge, and meridians at the top.
function graticule(chart, view, colours) {
  const [shapes, annotations, extents] = [[], [], spans(chart, view)];
  extents.forEach(([low, high], axis) => {
    const step = roundBelow((high - low) / Math.max(view.pixels[1 - axis] / 190, 1.5));
    const [along, across, edge] = axis ? [1, 0, view.y[1]] : [0, 1, view.x[1]];
    const [from, to] = extents[1 - axis];
    for (let index = Math.ceil(low / step); index * step <= high; index++) {
      const others = between([from - (to - from) / 20, to + (to - from) / 20], 40);
      const line = others.map((other) => (axis ? chart.project(Math.min(Math.max(other, -89.999), 89.999), index * step) : chart.project(index * step, other)));
      // Not "between": Plotly leaves that layer's old lines standing when there are fewer new ones.
      shapes.push({ type: "path", path: `M${line.join("L")}`, layer: "below", line: { color: colours.line, width: 1 } });
      const after = line.findIndex((point, at) => at && line[at - 1][along] <= edge && point[along] > edge);
      if (after < 0) continue;
      const [one, other] = line.slice(after - 1);
      const at = one[across] + ((other[across] - one[across]) * (edge - one[along])) / (other[along] - one[along]);
      const [least, most] = axis ? view.x : view.y;
      if (at < least + (most - least) / 20 || at > most - (most - least) / 12) continue;
      const place = axis ? { x: at, y: 1, yref: "paper", yanchor: "top" } : { y: at, x: 1, xref: "paper", xanchor: "right" };
      annotations.push({ ...place, ...colours.label, text: degreesText(index * step, step, axis ? "EW" : "NS") });
    }
  });
  return { shapes, annotations };
}

function scaleBar(view, colours) {
  const width = view.x[1] - view.x[0];
  const length = roundBelow(width / 4);
  const place = { xref: "paper", yref: "paper" };
  const text = length >= 1000 ? `${length / 1000} km` : `${+length.toPrecision(1)} m`;
  return {
    shapes: [{ ...place, type: "line", x0: 0.03, x1: 0.03 + length / width, y0: 0.03, y1: 0.03, line: { color: colours.ink, width: 3 } }],
    annotations: [{ ...place, ...colours.label, text, x: 0.03, y: 0.035, xanchor: "left", yanchor: "bottom" }],
  };
}

// Web Mercator tiles, each placed by its corners. One that would need turning is left out.
function tiles(chart, view, address) {
  const [lats, lons] = spans(chart, view);
  const zoom = Math.min(Math.max(Math.round(Math.log2((360 * view.pixels[0]) / 256 / (lons[1] - lons[0]))), 0), 18);
  const count = 2 ** zoom;
  const row = (lat) => Math.floor((count * (1 - Math.asinh(Math.tan(Math.min(Math.max(lat, -85), 85) * RADIAN)) / Math.PI)) / 2);
  const corner = (x, y) => chart.project(Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / count))) / RADIAN, (360 * x) / count - 180);
  const images = [];
  for (let x = Math.floor(((lons[0] + 180) * count) / 360); x < ((lons[1] + 180) * count) / 360; x++) {
    for (let y = row(lats[1]); y <= row(lats[0]) && images.length < 80; y++) {
      const [left, right, top, bottom] = [corner(x, y + 0.5), corner(x + 1, y + 0.5), corner(x + 0.5, y), corner(x + 0.5, y + 1)];
      if (Math.abs(right[1] - left[1]) > 0.04 * (right[0] - left[0]) || zoom < 6) continue;
      const source = address.replace("{z}", zoom).replace("{x}", (x + count) % count).replace("{y}", y);
      const size = { sizex: right[0] - left[0], sizey: top[1] - bottom[1], sizing: "stretch" };
      images.push({ source, xref: "x", yref: "y", x: left[0], y: top[1], ...size, layer: "below", opacity: 0.6 });
    }
  }
  return images;
}

function furnishPlan(plot) {
  const centre = plot.layout?.meta;
  if (centre?.lat === undefined) return;
  const [chart, style] = [chartAbout(centre), getComputedStyle(document.documentElement)];
  const [ink, muted, card] = ["--ink", "--muted", "--card"].map((name) => style.getPropertyValue(name));
  const colours = { ink, line: `${muted}50`, label: { showarrow: false, font: { size: 11, color: muted }, bgcolor: `${card}c0` } };
  const own = { shapes: plot.layout.shapes ?? [], annotations: plot.layout.annotations ?? [] };
  const { tiles: address, credit } = document.documentElement.dataset;
  let drawn;

  function redraw() {
    const { xaxis, yaxis } = plot._fullLayout;
    const view = { x: [...xaxis.range], y: [...yaxis.range], pixels: [xaxis._length, yaxis._length] };
    if (drawn === (drawn = JSON.stringify(view))) return;
    const near = [...view.x, ...view.y].every((end) => Math.abs(end) < WIDEST_PLAN);
    const parts = [own, scaleBar(view, colours), ...(near ? [graticule(chart, view, colours)] : [])];
    const images = address && near ? tiles(chart, view, address) : [];
    const foot = { xref: "paper", yref: "paper", x: 1, y: 0, xanchor: "right", yanchor: "bottom" };
    Plotly.relayout(plot, {
      shapes: parts.flatMap((part) => part.shapes),
      annotations: [...parts.flatMap((part) => part.annotations), ...(images.length && credit ? [{ ...foot, ...colours.label, text: credit }] : [])],
      images,
      // With the ranges fixed, the lines cannot widen the view that they were drawn for.
      "xaxis.range": view.x,
      "yaxis.range": view.y,
      "xaxis.showgrid": !near,
      "yaxis.showgrid": !near,
    });
  }

  function fit() {
    drawn = null;
    Plotly.relayout(plot, { ...own, images: [], "xaxis.autorange": true, "yaxis.autorange": true });
  }

  let fitsData = plot._fullLayout.xaxis.autorange;
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.showgrid" in change) return;
    const changed = Object.keys(change).join();
    if (/axis\.(auto)?range/.test(changed)) fitsData = changed.includes("autorange");
    if (change["xaxis.autorange"] && plot.layout.shapes.length > own.shapes.length) fit();
    else redraw();
  });
  // A slider moves the view with no relayout, and the legend can show points that lie outside it.
  plot.on("plotly_update", redraw);
  plot.on("plotly_restyle", () => fitsData && fit());
  redraw();
}

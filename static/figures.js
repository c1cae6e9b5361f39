"use strict";

// Figures are stored in their light colours. These stand in for the dark ones among them.
const ON_DARK = {
  "#1B2733": "#E4EAF0", "#5B6B7B": "#A5B3C1", "#44546A": "#B4C2D4", "#E6EBF0": "#2E3B48", "#9AA8B5": "#66778A",
  "#FFFFFF": "#19222C", "#6A3FB5": "#B794F4", "#00806B": "#3CC7AE", "#B3261E": "#F2867F", "#0072B2": "#3D9BD9",
  "#08306B": "#CFE3F7", "#2171B5": "#5EA6E4",
};

const WASHES_ON_DARK = { "rgba(27,39,51,": "rgba(228,234,240,", "rgba(106,63,181,": "rgba(183,148,244," };

function darkened(part, isColour = false) {
  if (typeof part === "string") {
    return isColour ? ON_DARK[part] ?? part.replace(/^rgba\(\d+,\d+,\d+,/, (wash) => WASHES_ON_DARK[wash] ?? wash) : part;
  }
  if (Array.isArray(part)) return part.map((item) => darkened(item, isColour));
  if (!part || typeof part !== "object") return part;
  return Object.fromEntries(Object.entries(part).map(([key, item]) => [key, darkened(item, /color/.test(key))]));
}

function themed(figure, style) {
  const shown = style.colorScheme === "dark" ? darkened(figure) : figure;
  const [card, line, page] = ["--card", "--line", "--page"].map((name) => style.getPropertyValue(name));
  const axis = { gridcolor: line, zerolinecolor: line };
  const template = {
    paper_bgcolor: card,
    plot_bgcolor: card,
    modebar: { bgcolor: card },
    scene: { xaxis: axis, yaxis: axis, zaxis: axis },
    sliderdefaults: { bgcolor: page },
  };
  shown.layout.template = { layout: template };
  return shown;
}

// WebGL prints blank, so a report keeps a picture of each 3-D view as it was last turned.
function keepPicture(plot) {
  if (!plot.layout.scene || !document.documentElement.matches(".report")) return;
  const picture = plot.parentNode.querySelector(".printed") ?? Object.assign(new Image(), { className: "printed", alt: "" });
  plot.before(picture);
  const take = async () => {
    picture.src = await Plotly.toImage(plot, { width: plot.clientWidth, height: plot.layout.height, scale: 2 });
  };
  plot.on("plotly_relayout", take);
  take();
}

// Draws the figures that the page carries as JSON.
function drawFigures() {
  const carried = document.getElementById("figures");
  for (const stored of carried ? JSON.parse(carried.textContent) : []) {
    const figure = themed(stored, getComputedStyle(document.documentElement));
    const plot = document.getElementById(`figure-${figure.name}`);
    if (window.innerWidth < 600) {
      // A legend takes many lines on a phone, so it goes underneath and the figure grows to hold it.
      const entries = figure.data.filter((trace) => trace.showlegend !== false).length;
      Object.assign(figure.layout.legend, { yref: "container", y: 0, yanchor: "bottom" });
      figure.layout.height = Math.min(figure.layout.height, 420) + 18 * entries;
    }
    const config = {
      responsive: true,
      displaylogo: false,
      showSendToCloud: false,
      modeBarButtonsToRemove: ["select2d", "lasso2d", "toImage"],
    };
    Plotly.newPlot(plot, figure.data, figure.layout, config).then(() => {
      furnishPlan(plot);
      keepPicture(plot);
    });
  }
}

drawFigures();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawFigures);
document.addEventListener("click", ({ target }) => {
  if (target.dataset.image) {
    const plot = target.closest("figure").querySelector(".plot");
    const format = target.dataset.image;
    const size = { width: plot.clientWidth, height: plot.layout.height, scale: format === "png" ? 2 : 1 };
    Plotly.downloadImage(plot, { format, filename: plot.id.replace("figure-", ""), ...size });
  }
});
document.addEventListener("htmx:beforeSwap", (event) => {
  event.detail.target.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
});
// After settling, because until then htmx may still reset the attributes of the new elements.
document.addEventListener("htmx:afterSettle", drawFigures);

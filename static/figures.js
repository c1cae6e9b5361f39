"use strict";

// Draws the figures that the page carries as JSON.
function drawFigures() {
  const carried = document.getElementById("figures");
  for (const figure of carried ? JSON.parse(carried.textContent) : []) {
    if (window.innerWidth < 600) {
      // A legend takes many lines on a phone, so it goes underneath and the figure grows to hold it.
      const entries = figure.data.filter((trace) => trace.showlegend !== false).length;
      Object.assign(figure.layout.legend, { yref: "container", y: 0, yanchor: "bottom" });
      figure.layout.height = Math.min(figure.layout.height, 420) + 18 * entries;
    }
    Plotly.newPlot(`figure-${figure.name}`, figure.data, figure.layout, {
      responsive: true,
      displaylogo: false,
      showSendToCloud: false,
      modeBarButtonsToRemove: ["select2d", "lasso2d"],
      toImageButtonOptions: { filename: figure.name, scale: 2 },
    });
  }
}

drawFigures();
document.addEventListener("htmx:beforeSwap", (event) => {
  event.detail.target.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
});
// After settling, because until then htmx may still reset the attributes of the new elements.
document.addEventListener("htmx:afterSettle", drawFigures);

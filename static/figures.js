"use strict";
// Draws the figures that the page carries as JSON.
for (const figure of JSON.parse(document.getElementById("figures").textContent)) {
  if (window.innerWidth < 600) {
    // A legend takes many lines on a phone, so it goes underneath and the figure grows to hold it.
    Object.assign(figure.layout.legend, { yref: "container", y: 0, yanchor: "bottom" });
    figure.layout.height = Math.min(figure.layout.height, 420);
    figure.layout.height += 18 * figure.data.filter((trace) => trace.showlegend !== false).length;
  }
  Plotly.newPlot(`figure-${figure.name}`, figure.data, figure.layout, {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
    toImageButtonOptions: { filename: figure.name, scale: 2 },
  });
}

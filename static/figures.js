"use strict";
// Draws the figures that the page carries as JSON.
for (const figure of JSON.parse(document.getElementById("figures").textContent)) {
  Plotly.newPlot(`figure-${figure.name}`, figure.data, figure.layout, {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
    toImageButtonOptions: { filename: figure.name, scale: 2 },
  });
}

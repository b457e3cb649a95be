const narrow = matchMedia("(max-width: 40rem)");

// Scrolling sideways would cut numbers in half, so a table that does not fit is stacked.
function fitTables() {
  for (const box of document.querySelectorAll(".scroll")) {
    box.classList.remove("stacked");
    box.classList.toggle("stacked", box.scrollWidth > box.clientWidth);
  }
}

const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  doubleClick: "reset+autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
};
const NARROW_HEIGHT = 320; // without the legend
const LEGEND_BELOW = {
  orientation: "h",
  xref: "container",
  x: 0,
  yref: "container",
  y: 0,
  yanchor: "bottom",
  maxheight: 1,
};

async function draw(plot) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  if (narrow.matches) {
    layout.dragmode = false; // a finger on a plot must still scroll the page
    layout.margin = { ...layout.margin, l: 45, r: 25 };
    layout.height = NARROW_HEIGHT + (layout.showlegend ? 20 * data.length : 60);
    Object.assign(layout.legend, LEGEND_BELOW);
    for (const { marker } of data) if (marker?.colorbar) marker.size *= 0.6;
  }
  plot.style.height = `${layout.height}px`;
  await Plotly.newPlot(plot, data, layout, CONFIG);
  const legend = plot.querySelector(".legend .bg");
  if (narrow.matches && legend) {
    // How many entries share a row is known only now.
    const height = NARROW_HEIGHT + Number(legend.getAttribute("height"));
    plot.style.height = `${height}px`;
    await Plotly.relayout(plot, { height });
  }
}

function drawPlots() {
  document.querySelectorAll(".plot").forEach(draw);
}

fitTables();
drawPlots();
addEventListener("resize", fitTables);
addEventListener("toggle", fitTables, true);
narrow.addEventListener("change", drawPlots);

"use strict";

const FIGURES = JSON.parse(document.getElementById("figures").textContent);
const CONFIG = {
  responsive: true,
  displaylogo: false,
  scrollZoom: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
};
const GAP = 65535; // in a table of predictions, where a point is ruled out or runs fail

// A function from a cell's number to its value, or to null at a gap.
function unpack({ low, step, codes }) {
  const bytes = new DataView(Uint8Array.from(atob(codes), (c) => c.charCodeAt(0)).buffer);
  return (cell) => {
    const code = bytes.getUint16(2 * cell, true);
    return code === GAP ? null : low + step * code;
  };
}

// The outline of the band around a curve, in a piece for each stretch without a gap.
function outline(xs, lows, highs) {
  const x = [], y = [];
  let piece = [];
  for (let i = 0; i <= xs.length; i++) {
    if (i < xs.length && lows[i] !== null) {
      piece.push(i);
    } else if (piece.length) {
      const back = [...piece].reverse();
      x.push(...piece.map((j) => xs[j]), ...back.map((j) => xs[j]), null);
      y.push(...piece.map((j) => highs[j]), ...back.map((j) => lows[j]), null);
      piece = [];
    }
  }
  return [x, y];
}

// A prediction to the digits that its interval, and the table's own rounding, support.
function spell(table, mean, low, high) {
  if (mean === null) return "There is no prediction here: the constraints rule it out, or runs fail.";
  const step = Math.max((high - low) / 20, table.mean.step * 10);
  const show = (value) => {
    const digits = Math.floor(Math.log10(Math.abs(value) || step)) - Math.floor(Math.log10(step)) + 1;
    return digits < 1 ? "0" : String(Number(value.toPrecision(Math.min(digits, 15))));
  };
  return `Expected ${table.output} at this setting: ${show(mean)} (${show(low)} to ${show(high)})`;
}

function connectSliders(plot, table) {
  const card = plot.parentElement;
  const inputs = [...card.querySelectorAll("input")];
  const mean = unpack(table.mean), low = unpack(table.low), high = unpack(table.high);
  const strides = table.sliders.map((_, i) =>
    table.sliders.slice(i + 1).reduce((size, slider) => size * slider.labels.length, 1));

  // A curve has a row of the table for each setting.
  function updateCurve() {
    const here = inputs.reduce((row, input, i) => row + input.valueAsNumber * strides[i], 0);
    const cells = table.steps.map((_, step) => here * table.steps.length + step);
    const means = cells.map(mean);
    const [bandX, bandY] = outline(table.steps, cells.map(low), cells.map(high));
    inputs.forEach((input, i) => label(i, input.valueAsNumber));
    const ruledOut = means.every((each) => each === null);
    card.querySelector(".prediction").textContent = ruledOut ? spell(table, null) : "";
    return Plotly.restyle(plot, { x: [bandX, table.steps], y: [bandY, means] });
  }

  function label(i, place) {
    const text = table.sliders[i].labels[place];
    card.querySelectorAll("output")[i].textContent = text;
    inputs[i].setAttribute("aria-valuetext", text);
  }

  function updateSlices() {
    const places = inputs.map((input) => input.valueAsNumber);
    const here = places.reduce((cell, place, i) => cell + place * strides[i], 0);
    const x = [], y = [], above = [], below = [];
    table.sliders.forEach(({ values }, i) => {
      const cells = values.map((_, place) => here + (place - places[i]) * strides[i]);
      const means = cells.map(mean), lows = cells.map(low), highs = cells.map(high);
      const [bandX, bandY] = outline(values, lows, highs);
      x.push(bandX, values, [values[places[i]]]);
      y.push(bandY, means, [mean(here)]);
      above.push(undefined, means.map((each, j) => highs[j] - each), undefined);
      below.push(undefined, means.map((each, j) => each - lows[j]), undefined);
      label(i, places[i]);
    });
    card.querySelector(".prediction").textContent = spell(table, mean(here), low(here), high(here));
    return Plotly.restyle(plot, { x, y, "error_y.array": above, "error_y.arrayminus": below });
  }
  const update = table.steps ? updateCurve : updateSlices;
  for (const input of inputs) input.oninput = update;
  return update();
}

// Browsers allow few WebGL contexts, so only the chosen output's figures are kept drawn.
async function draw() {
  for (const plot of document.querySelectorAll(".plot")) {
    const hidden = plot.closest("[hidden]") !== null;
    if (hidden && plot.data) Plotly.purge(plot);
    if (hidden || plot.data) continue;
    const { data, layout, table } = structuredClone(FIGURES[plot.dataset.figure]);
    await Plotly.newPlot(plot, data, layout, CONFIG);
    if (table) await connectSliders(plot, table);
    await new Promise((resume) => setTimeout(resume));
  }
}

let drawing = Promise.resolve(), waiting = 0;
function redraw() {
  waiting++;
  document.body.ariaBusy = "true";
  drawing = drawing.then(draw).catch(reportError).then(() => {
    document.body.ariaBusy = String(--waiting > 0);
  });
}

const buttons = [...document.querySelectorAll("nav button")];
for (const chosen of buttons) {
  chosen.onclick = () => {
    document.querySelectorAll(".output").forEach((output, i) => {
      output.hidden = buttons[i] !== chosen;
      buttons[i].ariaPressed = String(!output.hidden);
    });
    redraw();
  };
}
redraw();

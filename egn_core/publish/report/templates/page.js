"use strict";

// A daily forecast that is older than this has missed its successor.
const STALE_HOURS = 28;
// A day's label needs this many pixels of a time axis.
const DAY_LABEL_PIXELS = 21;
const DAY_MS = 86400000;

const find = (selector, within = document) => within.querySelector(selector);
const findAll = (selector, within = document) => [...within.querySelectorAll(selector)];

/** The text that `_packed` in page.py has put into a script element. */
function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

// Charts

let plotlyLoaded;
let showsRaw = false;

/** plotly.js is unpacked when the first chart is wanted, so the first screen does not wait for it. */
function loadPlotly() {
  plotlyLoaded ??= unpack("packed-plotly").then(code => {
    document.head.append(Object.assign(document.createElement("script"), {textContent: code}));
  });
  return plotlyLoaded;
}

/** A fixed axis lets a finger scroll the page, and a tap show the values. */
function styled(layout, width) {
  const axis = {fixedrange: true, gridcolor: "#e8ecef", zerolinecolor: "#8a959e"};
  const xaxis = {...axis, showgrid: false, zeroline: false, spikethickness: 1, ...layout.xaxis};
  const dated = xaxis.type === "date";
  const margin = dated ? {l: 40, r: 2, t: 16, b: 34} : {l: 52, r: 8, t: 8, b: 40};
  let hoverdistance = 20;
  if (dated) {
    const days = (Date.parse(xaxis.range[1]) - Date.parse(xaxis.range[0])) / DAY_MS;
    const dayPixels = (width - margin.l - margin.r) / days;
    xaxis.dtick = DAY_MS * Math.ceil(DAY_LABEL_PIXELS / dayPixels);
    hoverdistance = Math.floor(dayPixels / 2);  // so that no value of the next day is listed
  }
  return {
    font: {family: "system-ui, sans-serif", size: width < 500 && dated ? 10 : 11.5},
    legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal"},
    hoverlabel: {namelength: -1, bgcolor: "#ffffffee"},
    hovermode: "x unified",
    hoverdistance,
    showlegend: true,
    margin,
    ...layout,
    xaxis,
    yaxis: {...axis, ...layout.yaxis},
  };
}

async function draw(plot) {
  await loadPlotly();
  if (!plot.offsetWidth) return;
  const {data, layout} = JSON.parse(plot.nextElementSibling.textContent);
  for (const trace of data) if (trace.meta === "raw") trace.visible = showsRaw;
  const size = {width: plot.offsetWidth, height: plot.offsetHeight};
  await Plotly.react(plot, data, {...styled(layout, size.width), ...size}, {displayModeBar: false});
}

// A chart is drawn when its tab gives it a size, and again when that size changes.
const drawer = new ResizeObserver(entries => {
  for (const {target} of entries) if (target.offsetWidth) draw(target);
});

// Basins

let wantedBasin;

async function openBasin(number) {
  if (number === wantedBasin) return;
  wantedBasin = number;
  const fragment = await unpack(`packed-basin-${number}`);
  if (number !== wantedBasin) return;
  const section = find("#basin");
  const opened = findAll("details[id][open]", section).map(part => part.id);
  for (const plot of findAll(".plot", section)) {
    drawer.unobserve(plot);
    window.Plotly?.purge(plot);
  }
  section.innerHTML = fragment;  // the templates have escaped every name in it
  for (const part of findAll("details", section)) part.open = opened.includes(part.id);
  for (const box of findAll("#raw", section)) box.checked = showsRaw;
  for (const plot of findAll(".plot", section)) drawer.observe(plot);
  for (const row of findAll(".chosen")) row.classList.remove("chosen");
  for (const row of findAll(`tbody[data-basin="${number}"]`)) row.classList.add("chosen");
}

/** The address names a tab or a basin, so both can be linked to, and Back works. */
async function follow() {
  const name = location.hash.slice(1);
  const basin = document.getElementById(`packed-${name}`) && /^basin-(\d+)$/.exec(name);
  const tab = findAll(".tab").find(one => one.id === name) ?? find("#forecast");
  for (const one of findAll(".tab")) one.hidden = one !== tab;
  for (const link of findAll("nav a")) link.classList.toggle("current", link.hash === `#${tab.id}`);
  if (basin) {
    await openBasin(basin[1]);
    find("#basin").scrollIntoView();
  } else {
    scrollTo(0, 0);
    // The first link is to the likeliest threshold, or else to the most unusual basin.
    const first = find("#chances > p a") ?? find(".overview a");
    if (!wantedBasin) await openBasin(first.hash.replace("#basin-", ""));
  }
}

// The grid

const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const firstRows = new Set(findAll(".grid tbody:not([hidden])"));
let showsAll = false;

function filterRows() {
  const wanted = plain(find("#filter").value);
  for (const row of findAll(".grid tbody")) {
    const named = plain(find("a", row).textContent).includes(wanted);
    row.hidden = wanted ? !named : !(showsAll || firstRows.has(row));
  }
  for (const button of findAll(".more")) button.hidden = showsAll || wanted !== "";
}

function showGrid(key) {
  for (const grid of findAll(".overview")) grid.hidden = grid.id !== `grid-${key}`;
  for (const button of findAll("[data-grid]"))
    button.setAttribute("aria-pressed", button.dataset.grid === key);
}

function warnIfStale() {
  const published = find("#published");
  const hours = Math.floor((Date.now() - Date.parse(published?.dataset.at)) / 3600000);
  if (!(hours >= STALE_HOURS)) return;
  const status = find("#status"), words = find("b", status);
  const old = `This forecast was published ${hours} hours ago, so look for a newer one.`;
  words.textContent = status.className === "well" ? old : `${old} ${words.textContent}`;
  status.className = "trouble";
}

document.addEventListener("click", ({target}) => {
  const row = target.closest("[data-basin]"), button = target.closest("[data-grid]");
  const hash = row ? `#basin-${row.dataset.basin}` : target.closest("a")?.hash;
  if (hash === location.hash) follow();
  else if (row) location.hash = hash;
  if (button) showGrid(button.dataset.grid);
  if (target.matches(".more")) {
    showsAll = true;
    filterRows();
  }
});
document.addEventListener("input", ({target}) => {
  if (target.id === "filter") filterRows();
  if (target.id === "raw") {
    showsRaw = target.checked;
    findAll("#basin .plot").forEach(draw);
  }
});
addEventListener("hashchange", follow);
for (const plot of findAll(".plot")) drawer.observe(plot);
warnIfStale();
follow();

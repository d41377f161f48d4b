// The slider, the clickable maps and the spectrum. report/sample.py packs the data.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const image = data.image;
const unpack = (text, Type) => text && new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const [reference, scale] = [data.reference, data.scale].map((text) => unpack(text, Float32Array));
const [raw, corrected] = [data.raw, data.corrected].map((packed) => {
  const [codes, units] = [unpack(packed.codes, Int16Array), unpack(packed.units, Float32Array)];
  const points = data.wavenumber.length;
  return (index) =>
    Array.from(codes.subarray(index * points, (index + 1) * points), (code) => (code === -32768 ? NaN : code * units[index]));
});
const chosen = image ? image.grid.map((places) => places.length >> 1) : [0, 0];
const painters = [];

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function ticks(low, high) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => (high - low) / size <= 7);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(10));
}

function curvesOf(index) {
  const [before, after] = [raw(index), corrected(index)];
  const removed = before.map((value, i) => value - after[i] * (data.divided ? scale[index] : 1));
  const model = reference ? ["fitted", removed.map((value, i) => value + scale[index] * reference[i])] : ["removed", removed];
  return [["raw", before, data.colours[1], 2.5], [...model, "#000", 0.8], ["corrected", after, data.colours[0], 1.5]];
}

function drawSpectrum(index) {
  const [plot, nu, curves] = [byId("spectrum"), data.wavenumber, curvesOf(index)];
  const values = curves.flatMap((curve) => curve[1]).filter(Number.isFinite);
  plot.replaceChildren();
  if (!values.length) return add(plot, "text", { x: 400, y: 170 }, "This spectrum holds no usable values.");
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b), low + 1e-6 * Math.max(1, Math.abs(low)));
  const x = (value) => 980 - (900 * (value - nu[0])) / (nu.at(-1) - nu[0]);
  const y = (value) => 285 - (255 * (value - low)) / (high - low);
  add(plot, "path", { d: "M80 25V290H980", fill: "none", stroke: "#000" });
  for (const tick of ticks(nu[0], nu.at(-1))) {
    add(plot, "path", { d: `M${x(tick)} 290v5`, stroke: "#000" });
    add(plot, "text", { x: x(tick), y: 310, "text-anchor": "middle" }, tick);
  }
  for (const tick of ticks(low, high)) {
    add(plot, "path", { d: `M80 ${y(tick)}H980`, stroke: "#e4e4e4" });
    add(plot, "text", { x: 74, y: y(tick) + 5, "text-anchor": "end" }, tick);
  }
  add(plot, "text", { x: 530, y: 333, "text-anchor": "middle" }, "Wavenumber (cm⁻¹)");
  add(plot, "text", { transform: "translate(16 200) rotate(-90)" }, "Absorbance");
  curves.forEach(([name, curve, stroke, width], place) => {
    const steps = curve.map((value, i) =>
      Number.isFinite(value) ? `${Number.isFinite(curve[i - 1]) ? "L" : "M"}${x(nu[i]).toFixed(1)} ${y(value).toFixed(1)}` : "",
    );
    const style = { fill: "none", stroke, "stroke-width": width };
    add(plot, "path", { id: name, d: steps.join(""), ...style });
    add(plot, "path", { d: `M${100 + 120 * place} 11h24`, ...style });
    add(plot, "text", { x: 130 + 120 * place, y: 16 }, name);
  });
}

function paintMap(canvas, levels, mask, frame) {
  const [rows, columns] = image.shape;
  const [pen, w, h] = [canvas.getContext("2d"), canvas.width / columns, canvas.height / rows];
  const at = (values, row, column) => values[(frame * rows + row) * columns + column];
  const eachPixel = (draw) => {
    for (let row = 0; row < rows; row++) for (let column = 0; column < columns; column++) draw(row, column);
  };
  pen.setTransform(1, 0, 0, image.flipped ? -1 : 1, 0, image.flipped ? canvas.height : 0);
  eachPixel((row, column) => {
    pen.fillStyle = `rgb(${image.palette[at(levels, row, column) - 1] ?? [217, 217, 217]})`;
    pen.fillRect(Math.floor(column * w), Math.floor(row * h), w + 1, h + 1);
  });
  pen.fillStyle = "#fff";
  eachPixel((row, column) => {
    if (mask && row && at(mask, row, column) !== at(mask, row - 1, column)) pen.fillRect(column * w, row * h - 1, w, 2);
    if (mask && column && at(mask, row, column) !== at(mask, row, column - 1)) pen.fillRect(column * w - 1, row * h, 2, h);
  });
  const [down, across] = chosen.map((index, axis) => (image.grid[axis][index] + 0.5) / image.size[axis]);
  pen.beginPath();
  pen.arc(across * canvas.width, down * canvas.height, 9, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [["#fff", 7], [data.colours[1], 4]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function choosePixel(event) {
  const box = event.target.getBoundingClientRect();
  const down = (event.clientY - box.top) / box.height;
  [image.flipped ? 1 - down : down, (event.clientX - box.left) / box.width].forEach((share, axis) => {
    const distances = image.grid[axis].map((place) => Math.abs(place + 0.5 - share * image.size[axis]));
    chosen[axis] = distances.indexOf(Math.min(...distances));
  });
  update();
}

function addMap(first, levels, mask) {
  const panel = add(byId("maps"), "div", { style: `max-width: ${Math.max(14, 26 * image.aspect)}em` });
  const menu = add(panel, "select", { "aria-label": "Which map" });
  image.layers.forEach((layer) => add(menu, "option", {}, layer.title));
  menu.selectedIndex = first;
  const height = Math.round(Math.min(Math.max(640 / image.aspect, 24), 4000));
  const canvas = add(panel, "canvas", { width: 640, height });
  add(panel, "div", { class: "bar", style: `width: ${100 * image.bar[0]}%` }, image.bar[1]);
  const stops = image.palette.filter((_, i) => i % 23 === 0).map((colour) => `rgb(${colour})`);
  add(panel, "div", { class: "ramp", style: `background: linear-gradient(to right, ${stops})` });
  const limits = add(panel, "div", { class: "limits" });
  menu.addEventListener("change", update);
  canvas.addEventListener("click", choosePixel);
  painters.push((frame) => {
    const layer = image.layers[menu.selectedIndex];
    limits.replaceChildren();
    for (const text of [layer.low, layer.units, layer.high]) add(limits, "span", {}, text);
    paintMap(canvas, levels[menu.selectedIndex], mask, frame);
  });
}

function update() {
  const frame = Number(byId("frame").value);
  byId("when").textContent = data.frames[frame];
  painters.forEach((paint) => paint(frame));
  if (!image) return drawSpectrum(frame);
  const [rows, columns] = image.grid;
  byId("where").textContent = `${data.frames[frame]}: row ${rows[chosen[0]]}, column ${columns[chosen[1]]}`;
  drawSpectrum((frame * rows.length + chosen[0]) * columns.length + chosen[1]);
}

if (image) {
  const levels = image.layers.map((layer) => unpack(layer.levels, Uint8Array));
  for (const first of [0, 1, 2]) addMap(first, levels, unpack(image.mask, Uint8Array));
}
byId("frame").addEventListener("input", update);
update();

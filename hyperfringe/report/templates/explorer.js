// Feeds the report's Bokeh plots from the data that report/explorer.py has packed.
function explore(data, model) {
  const byId = (id) => document.getElementById(id);
  const unpack = (text, Type) => text && new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const [nu, scale] = [data.wavenumber, data.scale].map((text) => unpack(text, Float32Array));
  const [places, status, image] = [unpack(data.places, Int32Array), unpack(data.status, Uint8Array), data.image];
  const pixels = Array.from(status, (code, i) => ({ i, code, frame: places[3 * i], row: places[3 * i + 1], column: places[3 * i + 2] }));
  const flagged = pixels.filter((pixel) => pixel.code).sort((a, b) => a.frame - b.frame || a.row - b.row || a.column - b.column);
  const [raw, corrected] = [data.raw, data.corrected].map((packed) => {
    const [codes, units] = [unpack(packed.codes, Int16Array), unpack(packed.units, Float32Array)];
    return (i) => Float32Array.from(codes.subarray(i * nu.length, (i + 1) * nu.length), (code) => (code === -32768 ? NaN : code * units[i]));
  });
  const [dy, dx] = image?.size ?? [1, 1];
  let aim = image ? { row: (image.shape[0] * image.step) / 2, column: (image.shape[1] * image.step) / 2 } : { row: 0, column: 0 };
  let shown;

  function fromHalf(bits) {
    const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
    const size = exponent === 31 ? NaN : exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24;
    return bits >> 15 ? -size : size;
  }

  function showMap(name) {
    const [layer, [rows, columns], { frame, row, column }] = [image.layers[byId(name).value], image.shape, shown];
    const halves = unpack(layer.values.halves, Uint16Array).subarray(frame * rows * columns, (frame + 1) * rows * columns);
    const values = Float32Array.from(halves, (bits) => fromHalf(bits) * layer.values.unit);
    const bar = model(`${name} bar`);
    bar.color_mapper.setv(layer.colours);
    bar.ticker.setv(layer.ticks);
    bar.title = layer.units;
    const grid = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape: image.shape });
    model(`${name} image`).data = { image: [grid], width: [columns * image.step * dx], height: [rows * image.step * dy] };
    const [outline, marks] = [image.outlines[frame], flagged.filter((pixel) => pixel.frame === frame)];
    model(`${name} outline`).data = { x: unpack(outline?.x, Float32Array) || [], y: unpack(outline?.y, Float32Array) || [] };
    model(`${name} flagged`).data = { x: marks.map((pixel) => (pixel.column + 0.5) * dx), y: marks.map((pixel) => (pixel.row + 0.5) * dy) };
    model(`${name} chosen`).data = { x: [0, 1, 1, 0, 0].map((end) => (column + end) * dx), y: [0, 0, 1, 1, 0].map((end) => (row + end) * dy) };
  }

  function show() {
    const frame = Number(byId("frame").value);
    const distance = (pixel) => Math.hypot(pixel.row - aim.row, pixel.column - aim.column);
    shown = pixels.filter((pixel) => pixel.frame === frame).reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const [before, after] = [raw(shown.i), corrected(shown.i)];
    const removed = before.map((value, point) => value - after[point] * (scale ? scale[shown.i] : 1));
    model("curves").data = { wavenumber: nu, raw: before, removed, corrected: after, skipped: nu.map(() => NaN) };
    byId("when").textContent = data.frames[frame];
    const words = [image && `Row ${shown.row}, column ${shown.column}.`, shown.code && `Flagged for ${data.flags[shown.code]}.`];
    byId("where").textContent = words.filter(Boolean).join(" ");
    Object.keys(image?.first ?? {}).forEach(showMap);
  }

  for (const [name, first] of Object.entries(image?.first ?? {})) {
    image.layers.forEach((layer, index) => byId(name).add(new Option(layer.title, index, false, index === first)));
    byId(name).addEventListener("change", show);
    model(name).on_event("tap", (event) => {
      aim = { row: event.y / dy - 0.5, column: event.x / dx - 0.5 };
      show();
    });
  }
  byId("next-flagged").hidden = !flagged.length;
  byId("next-flagged").addEventListener("click", () => {
    aim = flagged[(flagged.indexOf(shown) + 1) % flagged.length];
    byId("frame").value = aim.frame;
    show();
  });
  byId("frame").addEventListener("input", show);
  show();
}

// Feeds the report's Bokeh plots from the data that report/explorer.py has packed.
function explore(data, model) {
  const byId = (id) => document.getElementById(id);
  const unpack = (text, Type) => text && new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const [nu, scale] = [data.wavenumber, data.scale].map((text) => unpack(text, Float32Array));
  const [places, status, image] = [unpack(data.places, Int32Array), unpack(data.status, Uint8Array), data.image];
  const pixels = Array.from(status, (code, i) => {
    const [frame, row, column, patch] = places.subarray(4 * i, 4 * i + 4);
    return { i, code, frame, row, column, patch };
  });
  const flagged = pixels.filter((pixel) => pixel.code);
  const [raw, corrected] = [data.raw, data.corrected].map((packed) => {
    const [codes, units] = [unpack(packed.codes, Int16Array), unpack(packed.units, Float32Array)];
    return (i) => Float32Array.from(codes.subarray(i * nu.length, (i + 1) * nu.length), (code) => (code === -32768 ? NaN : code * units[i]));
  });
  const [[dy, dx], [rows, columns], step] = [image?.size ?? [1, 1], image?.shape ?? [1, 1], image?.step ?? 1];
  const [maps, patches] = [Object.keys(image?.first ?? {}), unpack(image?.patches, Uint16Array)];
  const earlier = history.state?.explorer; // which outlasts a reload
  let aim = earlier?.aim ?? { row: Math.floor((rows * step) / 2), column: Math.floor((columns * step) / 2) };
  let shown;

  function fromHalf(bits) {
    const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
    const size = exponent === 31 ? NaN : exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24;
    return bits >> 15 ? -size : size;
  }

  function grid({ halves, unit, origin }, frame) {
    const bits = unpack(halves, Uint16Array).subarray(frame * rows * columns, (frame + 1) * rows * columns);
    const values = Float32Array.from(bits, (one) => origin + fromHalf(one) * unit);
    return Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape: image.shape });
  }

  function showMap(name) {
    const [layer, bar, { frame, row, column }] = [image.layers[byId(name).value], model(`${name} bar`), shown];
    bar.color_mapper.setv(layer.colours);
    bar.ticker.setv(layer.ticks);
    bar.title = layer.units;
    model(`${name} tips`).tooltips = layer.tooltip;
    const [values, errors] = [layer.values, layer.errors ?? layer.values].map((packed) => [grid(packed, frame)]);
    model(`${name} image`).data = { image: values, error: errors, width: [columns * step * dx], height: [rows * step * dy] };
    const [outline, marks] = [image.outlines[frame], flagged.filter((pixel) => pixel.frame === frame)];
    model(`${name} outline`).data = { x: unpack(outline?.x, Float32Array) || [], y: unpack(outline?.y, Float32Array) || [] };
    model(`${name} flagged`).data = { x: marks.map((pixel) => (pixel.column + 0.5) * dx), y: marks.map((pixel) => (pixel.row + 0.5) * dy) };
    model(`${name} pixel`).data = { x: [(column + 0.5) * dx], y: [(row + 0.5) * dy] };
    byId(`${name}-title`).textContent = layer.title;
  }

  // A click on a cell shows a pixel of that cell, and one beside the mask a pixel beside it.
  function nearest(frame) {
    const patch = patches?.[(frame * rows + Math.floor(aim.row / step)) * columns + Math.floor(aim.column / step)] ?? 0;
    const unlike = (pixel) => (pixel.patch !== patch) + (!pixel.patch !== !patch);
    const distance = (pixel) => Math.hypot(pixel.row - aim.row, pixel.column - aim.column);
    const cost = (pixel) => distance(pixel) && distance(pixel) + 1e6 * unlike(pixel);
    return pixels.filter((pixel) => pixel.frame === frame).reduce((a, b) => (cost(b) < cost(a) ? b : a));
  }

  function show() {
    const frame = Number(byId("frame").value);
    shown = nearest(frame);
    const [before, after] = [raw(shown.i), corrected(shown.i)];
    const removed = before.map((value, point) => value - after[point] * (scale ? scale[shown.i] : 1));
    model("curves").data = { wavenumber: nu, raw: before, removed, corrected: after, skipped: nu.map(() => NaN) };
    byId("when").textContent = data.frames[frame];
    const isOther = shown.row !== aim.row || shown.column !== aim.column;
    const words = [
      image && `Row ${shown.row}, column ${shown.column}${isOther ? ", the nearest that this page holds" : ""}.`,
      shown.code && `Flagged for ${data.flags[shown.code]} (${flagged.indexOf(shown) + 1} of ${flagged.length}).`,
    ];
    byId("where").textContent = words.filter(Boolean).join(" ");
    maps.forEach(showMap);
    const titles = Object.fromEntries(maps.map((name) => [name, image.layers[byId(name).value].title]));
    history.replaceState({ ...history.state, explorer: { aim, titles } }, "");
  }

  for (const name of maps) {
    const kept = image.layers.findIndex((layer) => layer.title === earlier?.titles[name]);
    image.layers.forEach((layer, index) => byId(name).add(new Option(layer.title, index, false, index === (kept < 0 ? image.first[name] : kept))));
    byId(name).addEventListener("change", show);
    model(name).on_event("tap", (event) => {
      const [row, column] = [Math.floor(event.y / dy), Math.floor(event.x / dx)];
      if (row < 0 || column < 0 || row >= rows * step || column >= columns * step) return;
      aim = { row, column };
      show();
    });
  }
  byId("next-flagged").hidden = !flagged.length;
  byId("next-flagged").addEventListener("click", () => {
    const { frame, row, column } = flagged[(flagged.indexOf(shown) + 1) % flagged.length];
    aim = { row, column };
    byId("frame").value = frame;
    show();
    for (const name of [...maps, "spectrum"]) model(name).reset.emit();
  });
  byId("frame").addEventListener("input", show);
  show();
}

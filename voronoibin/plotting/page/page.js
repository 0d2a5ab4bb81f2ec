// Runs once, when the page is ready. The names that it does not define come from _panels.py.
const labels = bins.data_source.data.image[0]
const [height, width] = labels.shape
const [dx, dy] = [place.dw / width, place.dh / height]
const labelAt = (i, j) => (i >= 0 && i < width && j >= 0 && j < height ? labels[j * width + i] : -1)
let chosen = first
let held = null
let cursor = null // the pixel from which the arrow keys go on

function paint() {
  const layer = layers[menu.value]
  data.visible = !layer
  painted.visible = bar.visible = Boolean(layer)
  edges.glyph.line_color = layer ? "rgba(0, 0, 0, 0.4)" : "#c0392b"
  if (!layer) return
  painted.values = layer.values // for the tooltip
  const image = painted.data_source.data.image[0]
  labels.forEach((label, p) => (image[p] = label < 0 ? NaN : layer.values[label]))
  painted.glyph.color_mapper.setv({low: layer.low, high: layer.high, palette: palettes[+layer.diverging]})
  painted.data_source.change.emit()
}

// The edges of a bin as a broken line, and a pixel in its middle.
function outline(bin) {
  const [x, y, pixels] = [[], [], []]
  for (let p = labels.indexOf(bin); p >= 0; p = labels.indexOf(bin, p + 1)) {
    const [i, j] = [p % width, Math.floor(p / width)]
    pixels.push([i, j])
    for (const [a, b] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      if (labelAt(i + a, j + b) == bin) continue
      x.push(place.x + dx * (i + (1 + a - b) / 2), place.x + dx * (i + (1 + a + b) / 2), NaN)
      y.push(place.y + dy * (j + (1 + b - a) / 2), place.y + dy * (j + (1 + b + a) / 2), NaN)
    }
  }
  return [{x, y}, pixels[pixels.length >> 1]]
}

// Undoes _packing.py.
function spectrum(bin) {
  const {axis, steps, errors} = spectra
  const column = (value) => Float64Array.from(axis, (_, c) => value(c, bin * axis.length + c))
  const error = column((c, k) => (errors[k] == spectra.gap ? NaN : Math.exp(errors[k] * spectra.error_step)))
  const flux = column((c, k) => steps[k] * spectra.flux_step * error[c])
  return {x: axis, flux, error, sky: column((c) => spectra.sky[c] * spectra.shares[bin])}
}

function choose(bin, pixel) {
  const [line, middle] = outline(bin)
  ;[chosen, cursor, outlines.chosen.data] = [bin, pixel ?? middle, line]
  caption.text = text.data.caption[bin] + (held == null ? "" : ` — held: bin ${held}`)
  if (!spectra) return
  spectra.number.value = bin
  const {flux, sky} = (spectra.chosen.data = spectrum(bin))
  // The scale ignores the few wildest channels, which would flatten the rest.
  const all = Float64Array.from([...flux, ...sky, ...spectra.held.data.flux]).filter(isFinite).sort()
  const wild = Math.floor(all.length / 2000)
  const [low, high] = [Math.min(all[wild], 0), all[all.length - 1 - wild]]
  const [start, end] = high > low ? [low - 0.05 * (high - low), high + 0.1 * (high - low)] : [0, 1]
  spectra.plot.y_range.setv({start, end, reset_start: start, reset_end: end})
}

function hold() {
  held = spectra.hold.active ? chosen : null
  spectra.held_entry.visible = held != null
  outlines.held.data = held == null ? {x: [], y: []} : outlines.chosen.data
  spectra.held.data = held == null ? {x: [], flux: [], error: [], sky: []} : spectra.chosen.data
  choose(chosen, cursor)
}

// An arrow key goes to the next bin in its direction.
document.addEventListener("keydown", (event) => {
  const way = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1]}[event.key]
  if (!way || !cursor || ["INPUT", "SELECT"].includes(event.composedPath()[0].tagName)) return
  event.preventDefault()
  for (let step = 1; step < Math.max(width, height); step++) {
    const pixel = [cursor[0] + step * way[0], cursor[1] + step * way[1]]
    if (![-1, chosen].includes(labelAt(...pixel))) return choose(labelAt(...pixel), pixel)
  }
})
plot.on_event("tap", ({x, y}) => {
  const pixel = [Math.floor((x - place.x) / dx), Math.floor((y - place.y) / dy)]
  if (labelAt(...pixel) >= 0) choose(labelAt(...pixel), pixel)
})
menu.properties.value.change.connect(paint)
spectra?.hold.properties.active.change.connect(hold)
spectra?.number.properties.value.change.connect(() => {
  if (![null, chosen].includes(spectra.number.value)) choose(spectra.number.value)
})
paint()
choose(first)

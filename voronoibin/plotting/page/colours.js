// The colours of the map, and the words for its values.
// Names that these scripts do not define come from _panels.py.
const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)))

// A number to so many significant figures, with an exponent if it is very large or small.
function written(value, figures) {
  const rounded = Number(value.toPrecision(Math.min(Math.max(figures, 1), 15)))
  return rounded && (Math.abs(rounded) >= 1e7 || Math.abs(rounded) < 1e-3) ? rounded.toExponential() : String(rounded)
}

// A value is given to the second figure of its error.
function quantity({name, values, errors, unit}, bin) {
  const [value, error] = [values[bin], errors?.[bin]]
  if (!isFinite(value)) return `${name}: no value`
  const known = isFinite(error) && error > 0
  const number = known ? `${written(value, 2 + magnitude(value) - magnitude(error))} ± ${written(error, 2)}` : written(value, 7)
  return `${name} = ${number} ${unit}`.trim()
}

// The line on a bin, for the caption and the hover. The quantity on the map follows its number.
text.describe = (bin) => {
  const [layer, [number, ...rest]] = [layers[menu.value], text.data.caption[bin].split(" · ")]
  return [number, ...(layer ? [quantity(layer, bin)] : []), ...rest].join(" · ")
}

function paint() {
  const layer = layers[menu.value]
  data.visible = !layer
  painted.visible = scale.note.visible = Boolean(layer)
  bar.visible = scale.low.visible = scale.high.visible = Boolean(layer && !layer.key)
  plot.background_fill_color = layer ? scale.blank : "white"
  edges.glyph.line_color = layer ? "rgba(0, 0, 0, 0.4)" : "#c0392b"
  caption.text = text.describe(chosen)
  if (!layer) return
  bar.title = new bar.title.constructor({text: layer.title})
  painted.glyph.color_mapper.palette = bar.color_mapper.palette = palettes[layer.palette]
  for (const end of ["low", "high"])
    scale[end].value = written(layer[end], 3 + magnitude(layer[end]) - magnitude(layer.high - layer.low))
  rescale()
}

function rescale() {
  const layer = layers[menu.value]
  if (!layer) return
  const [low, high] = [scale.low, scale.high].map(({value}) => (value.trim() ? Number(value) : NaN))
  if (!(low < high && isFinite(high - low))) {
    scale.note.text = "The limits must be numbers, such as -1.5e41, with the lower one first."
    return
  }
  // The image holds places on the scale, since its single precision cannot hold every value.
  const places = Float64Array.from(layer.values, (value) => (value - low) / (high - low))
  const image = painted.data_source.data.image[0]
  labels.forEach((label, p) => (image[p] = label < 0 ? NaN : Math.min(Math.max(places[label], 0), 1)))
  painted.data_source.change.emit()
  bar.color_mapper.setv({low, high})
  const slack = 0.005 // the limits were rounded
  const clipped = places.filter((place) => place < -slack || place > 1 + slack).length
  scale.note.text = layer.key || `${clipped} bins are beyond this scale. Grey is sky, or has no value.`
}

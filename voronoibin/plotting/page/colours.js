// The colours of the map. Names that these scripts do not define come from _panels.py.
const digits = (value) => String(Number(value.toPrecision(6)))

function paint() {
  const layer = layers[menu.value]
  data.visible = !layer
  painted.visible = scale.note.visible = Boolean(layer)
  bar.visible = scale.low.visible = scale.high.visible = Boolean(layer && !layer.key)
  plot.background_fill_color = layer ? scale.blank : "white"
  edges.glyph.line_color = layer ? "rgba(0, 0, 0, 0.4)" : "#c0392b"
  if (!layer) return
  painted.text = (bin) => (isFinite(layer.values[bin]) ? digits(layer.values[bin]) : "none")
  const image = painted.data_source.data.image[0]
  labels.forEach((label, p) => (image[p] = label < 0 ? NaN : layer.values[label]))
  painted.glyph.color_mapper.palette = palettes[layer.palette]
  painted.data_source.change.emit()
  scale.low.value = Number(digits(layer.low))
  scale.high.value = Number(digits(layer.high))
  rescale()
}

function rescale() {
  const [layer, low, high] = [layers[menu.value], scale.low.value, scale.high.value]
  if (!layer || low == null || high == null || low >= high) return
  painted.glyph.color_mapper.setv({low, high})
  const slack = 1e-5 * Math.max(-low, high) // the limits were rounded
  const clipped = layer.values.filter((value) => value < low - slack || value > high + slack).length
  scale.note.text = layer.key || `${clipped} bins are beyond this scale. Grey is sky, or has no value.`
}

// Choosing a bin, and the controls. It runs once, when the page is ready.
const labels = bins.data_source.data.image[0]
const [height, width] = labels.shape
const [dx, dy] = [place.dw / width, place.dh / height]
const labelAt = (i, j) => (i >= 0 && i < width && j >= 0 && j < height ? labels[j * width + i] : -1)
const stacked = () => innerWidth < 880 // the spectrum is then under the map
let chosen = first
let cursor = null // the pixel from which the arrow keys go on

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

function choose(bin, pixel) {
  const [line, middle] = outline(bin)
  ;[chosen, cursor, outlines.chosen.data] = [bin, pixel ?? middle, line]
  caption.text = text.describe(bin)
  if (spectra) showSpectra()
}

function fitWindow() {
  const above = Bokeh.index.find_one(heading).el.offsetHeight // which grows with the cautions
  const room = spectra && stacked() ? innerHeight / 2 - 90 : innerHeight - above - 130
  for (const each of spectra ? [plot, spectra.plot] : [plot]) each.height = Math.round(Math.min(Math.max(room, 260), 640))
}

// An arrow key goes to the next bin in its direction.
document.addEventListener("keydown", (event) => {
  const way = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1]}[event.key]
  const target = event.composedPath()[0]
  const typing = ["INPUT", "SELECT"].includes(target.tagName) && target.type != "checkbox"
  if (!way || !cursor || typing || event.altKey || event.ctrlKey || event.metaKey) return
  event.preventDefault()
  for (let step = 1; step < Math.max(width, height); step++) {
    const pixel = [cursor[0] + step * way[0], cursor[1] + step * way[1]]
    if (![-1, chosen].includes(labelAt(...pixel))) return choose(labelAt(...pixel), pixel)
  }
})
plot.on_event("tap", ({x, y}) => {
  const pixel = [Math.floor((x - place.x) / dx), Math.floor((y - place.y) / dy)]
  if (labelAt(...pixel) < 0) return
  choose(labelAt(...pixel), pixel)
  if (spectra && stacked()) Bokeh.index.find_one(spectra.plot).el.scrollIntoView({block: "nearest"})
})
menu.properties.value.change.connect(() => {
  paint()
  Bokeh.index.find_one(menu).input_el.blur() // which gives the arrow keys back to the map
})
for (const limit of [scale.low, scale.high]) limit.properties.value.change.connect(rescale)
spectra?.hold.on_event("button_click", () => (held.set(chosen, outlines.chosen.data), showSpectra()))
spectra?.clear.on_event("button_click", () => (held.clear(), showSpectra()))
spectra?.normalise.properties.active.change.connect(refit)
spectra?.plot.on_event("reset", refit)
spectra?.number.properties.value.change.connect(() => {
  const bin = spectra.number.value
  if (bin == null || !(bin in text.data.caption)) setTimeout(() => (spectra.number.value = chosen))
  else if (bin != chosen) choose(bin)
})
// A finger scrolls the page, unless a tool has been switched on.
if (matchMedia("(pointer: coarse)").matches)
  for (const each of spectra ? [plot, spectra.plot] : [plot]) {
    for (const kind of ["pan", "scroll", "pinch"]) {
      const tool = each.toolbar.gestures[kind].active
      if (tool) tool.active = false
    }
    each.toolbar.active_changed?.emit()  // or Bokeh 3.10 goes on taking the swipes
  }
addEventListener("resize", fitWindow)
fitWindow()
paint()
choose(first)

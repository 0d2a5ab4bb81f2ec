// The chosen spectrum, and those that are held beside it.
const held = new Map() // the outline of each held bin
let fitted = null // the range of flux that was last set here; any other is the user's

// Undoes packed() in _page.py.
function spectrum(bin) {
  const {axis, steps, errors} = spectra
  const column = (value) => Float64Array.from(axis, (_, c) => value(c, bin * axis.length + c))
  const error = column((c, k) => (errors[k] == spectra.gap ? NaN : Math.exp(errors[k] * spectra.error_step)))
  const flux = column((c, k) => steps[k] * spectra.flux_step * error[c])
  const sky = column((c) => spectra.sky[c] * spectra.shares[bin])
  const model = column((c) => ofFit("flux", bin, c))
  const residual = column((c) => flux[c] - model[c])
  const middle = (values) => values.filter(isFinite).sort().at(values.filter(isFinite).length >> 1)
  const norm = spectra.normalise.active ? Math.max(middle(flux), middle(error)) : 1
  const scaled = (values) => values.map((value) => value / norm)
  return {x: axis, flux: scaled(flux), error: scaled(error), sky: scaled(sky), model: scaled(model), residual: scaled(residual)}
}

// A bin's model, or whether it was fitted, in one channel; NaN outside the range of the fit.
function ofFit(name, bin, channel) {
  const {fit} = spectra
  const c = channel - fit?.first
  return c >= 0 && c < fit.length ? fit[name][bin * fit.length + c] : NaN
}

// The edges of each run of channels that a bin's model covers, but was not fitted to.
function maskedRuns(bin) {
  const {axis} = spectra
  const masked = (c) => ofFit("fitted", bin, c) == 0 && isFinite(ofFit("flux", bin, c))
  const edge = (c, side) => (axis[c] + (axis[c + side] ?? axis[c])) / 2
  const ends = (side) => [...axis.keys()].filter((c) => masked(c) && !masked(c + side)).map((c) => edge(c, side))
  return {left: ends(-1), right: ends(1)}
}

// The range of some spectra between two wavelengths. Wild channels count only if they are significant.
function fluxRange(shown, from, to) {
  const inView = (_, c) => spectra.axis[c] >= from && spectra.axis[c] <= to
  const all = Float64Array.from([...shown.map(({flux}) => flux), shown[0].residual].flatMap((line) => [...line.filter(inView)])).filter(isFinite).sort()
  const wild = Math.floor(all.length / 2000)
  let [low, high] = [Math.min(all[wild], 0), all[all.length - 1 - wild]]
  for (const {flux, error} of shown)
    flux.forEach((value, c) => inView(value, c) && value > 3 * error[c] && (high = Math.max(high, value)))
  return high > low ? [low - 0.05 * (high - low), high + 0.08 * (high - low)] : [0, 1]
}

function showSpectra() {
  const bins = [...held.keys()]
  const others = bins.map(spectrum)
  const colour = bins.map((_, i) => spectra.colours[i % spectra.colours.length])
  const lines = [...held.values()]
  outlines.held.data = {x: lines.map(({x}) => x), y: lines.map(({y}) => y), colour}
  const label = bins.map((bin) => `Bin ${bin}`)
  spectra.held.data = {x: others.map(({x}) => x), flux: others.map(({flux}) => flux), colour, label}
  spectra.held_legend.visible = bins.length > 0
  spectra.number.value = chosen
  const shown = [(spectra.chosen.data = spectrum(chosen)), ...others]
  if (spectra.fit) spectra.fit.masked.data = maskedRuns(chosen)
  const [start, end] = fluxRange(shown, spectra.plot.x_range.start, spectra.plot.x_range.end)
  const [reset_start, reset_end] = fluxRange(shown, -Infinity, Infinity)
  const range = spectra.plot.y_range
  const byUser = fitted && (range.start != fitted.start || range.end != fitted.end)
  const wanted = byUser ? {start: range.start, end: range.end} : (fitted = {start, end})
  range.setv({reset_start, reset_end})
  range.setv(wanted)
}

// Give up the user's range of flux, as when its unit changes.
function refit() {
  const axis = spectra.flux_axis
  axis.axis_label = new axis.axis_label.constructor({text: spectra.normalise.active ? "Flux / its median" : spectra.flux_label})
  fitted = null
  showSpectra()
}

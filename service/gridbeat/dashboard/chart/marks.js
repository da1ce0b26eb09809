// What is drawn on a chart besides its lines: invalid stretches, events, and the nominal.

import uPlot from "../vendor/uplot/uPlot.min.js";

export function drawMarks(plot, look, { stretches = [], flags = [], level = null, labelled = false }) {
  const { ctx, bbox } = plot;
  const px = uPlot.pxRatio;
  const xOf = (timeS) => plot.valToPos(timeS, "x", true);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  Object.assign(ctx, { font: `500 ${look.fontPx * px}px Inter`, textAlign: "left", textBaseline: "top", lineWidth: px });

  let freeFrom = -Infinity;
  const label = (text, x, y, colour) => {
    const [pad, width] = [4 * px, ctx.measureText(text).width];
    x = Math.max(Math.min(x + pad, bbox.left + bbox.width - width - pad), bbox.left + pad);
    if (!labelled || x < freeFrom) return;
    ctx.fillStyle = look.panel;
    ctx.fillRect(x - pad / 2, y - pad / 2, width + pad, look.fontPx * px + pad);
    ctx.fillStyle = colour;
    ctx.fillText(text, x, y);
    freeFrom = x + width + 2 * pad;
  };

  ctx.fillStyle = ctx.createPattern(look.hatch, "repeat");
  for (const { from, to } of stretches) ctx.fillRect(xOf(from), bbox.top, Math.max(xOf(to) - xOf(from), 2 * px), bbox.height);
  for (const { from, reasons } of stretches) label([...reasons].join(", "), xOf(from), bbox.top + 5 * px, look.warning);

  const dashed = (x0, y0, x1, y1, colour) => {
    ctx.strokeStyle = colour;
    ctx.setLineDash([4 * px, 4 * px]);
    ctx.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));
  };
  if (level !== null) {
    const y = Math.round(plot.valToPos(level, "y", true)) + px / 2;
    dashed(bbox.left, y, bbox.left + bbox.width, y, look.muted);
  }
  freeFrom = -Infinity;
  for (const { time, text } of flags.filter(({ time }) => time >= plot.scales.x.min && time <= plot.scales.x.max).sort((a, b) => a.time - b.time)) {
    const x = Math.round(xOf(time)) + px / 2;
    dashed(x, bbox.top, x, bbox.top + bbox.height, look.alarm);
    label(text, x, bbox.top + bbox.height - (look.fontPx + 5) * px, look.alarm);
  }
  ctx.restore();
}

/** A tile of diagonal lines, so that an invalid stretch does not show by colour alone. */
export function hatchTile(colour) {
  const size = Math.round(8 * uPlot.pxRatio);
  const tile = Object.assign(document.createElement("canvas"), { width: size, height: size });
  const ctx = Object.assign(tile.getContext("2d"), { fillStyle: colour, strokeStyle: colour, lineWidth: uPlot.pxRatio });
  ctx.globalAlpha = 0.1;
  ctx.fillRect(0, 0, size, size);
  ctx.globalAlpha = 0.45;
  ctx.stroke(new Path2D(`M0 ${size}L${size} 0`));
  return tile;
}

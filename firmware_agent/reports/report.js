"use strict";
{
  const UNKNOWN = 255;
  const NARROWEST_S = 10;
  const AROUND_S = 40;
  const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];

  function decoded({ bytes, hz, steps, zero }) {
    const text = atob(bytes);
    const times = new Float64Array(text.length);
    const values = new Array(text.length);
    for (let at = 0; at < text.length; at++) {
      const level = text.charCodeAt(at);
      times[at] = (at + 0.5) / hz;
      values[at] = level === UNKNOWN ? null : (level - zero) / steps;
    }
    return [times, values];
  }

  function clock(seconds, fine, dated) {
    const two = (number) => String(Math.floor(number)).padStart(2, "0");
    const hours = dated ? two((seconds / 3600) % 24) : Math.floor(seconds / 3600);
    return `${hours}:${two((seconds / 60) % 60)}${fine ? `:${two(seconds % 60)}` : ""}`;
  }

  function setUp(section) {
    const data = JSON.parse(section.querySelector("script").textContent);
    const holder = section.querySelector(".plots");
    // The clocks may change in the night.
    const added = (t) => data.clocks.filter(([from]) => from <= Math.max(t, 0)).pop()?.[1] ?? 0;
    const zero = added(0);
    const rate = decoded(data.rate);
    const whole = rate[0].length;
    const colours = {};
    for (const swatch of section.querySelectorAll(".key i")) colours[swatch.className] = getComputedStyle(swatch).backgroundColor;
    const plots = [];
    let view = [0, whole];

    function show(from, to) {
      const span = Math.min(Math.max(to - from, NARROWEST_S), whole);
      const min = Math.min(Math.max((from + to - span) / 2, 0), whole - span);
      view = [min, min + span];
      section.dataset.view = view.map(Math.round).join(" ");
      for (const plot of plots) plot.setScale("x", { min, max: min + span });
    }

    function shade(plot) {
      const { ctx, bbox } = plot;
      const x = (t) => Math.min(Math.max(plot.valToPos(t, "x", true), bbox.left), bbox.left + bbox.width);
      ctx.save();
      for (const [kind, from, to] of data.bands) {
        if (to < view[0] || from > view[1]) continue;
        const width = Math.max(x(to) - x(from), devicePixelRatio);
        const top = kind === "alarm" ? 0 : 7 * devicePixelRatio;
        Object.assign(ctx, { fillStyle: colours[kind], globalAlpha: 0.16 });
        ctx.fillRect(x(from), bbox.top, width, bbox.height);
        ctx.globalAlpha = 1;
        ctx.fillRect(x(from), bbox.top + top, width, 6 * devicePixelRatio);
      }
      ctx.setLineDash([8, 8]);
      Object.assign(ctx, { strokeStyle: "#1d2329", lineWidth: devicePixelRatio });
      for (const [bpm, from, to] of plot === plots[0] ? data.baselines : []) {
        const y = plot.valToPos(bpm, "y", true);
        ctx.stroke(new Path2D(`M${x(from)},${y}H${x(to)}`));
      }
      ctx.restore();
    }

    function add(title, columns, strokes, range) {
      holder.append(Object.assign(document.createElement("h3"), { textContent: title }));
      // Ticks fall on round times of the clock, not of the time since the start.
      const splits = (plot, axis, min, max, step) => {
        const first = Math.ceil((min + zero) / step) * step - zero;
        return Array.from({ length: Math.floor((max - first) / step) + 1 }, (_, n) => first + n * step);
      };
      const values = (plot, ticks, axis, space, step) => ticks.map((t) => clock(t + added(t), step < 60, data.clocks.length > 0));
      const zoom = (plot) => {
        const { left, width } = plot.select;
        if (width > 4) show(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
        plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
      };
      const options = {
        width: holder.clientWidth,
        height: 150,
        padding: [8, 24, 0, 0],
        legend: { show: false },
        cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => () => show(0, whole) } },
        scales: { x: { time: false, range: () => view }, y: { range } },
        axes: [{ incrs: TICKS_S, space: 70, size: 30, splits, values }, { size: 40 }],
        series: [{}, ...strokes.map((stroke) => ({ stroke, width: 1.25, points: { show: false } }))],
        hooks: { drawAxes: [shade], setSelect: [zoom] },
      };
      plots.push(new uPlot(options, columns, holder));
      followTouches(plots.at(-1).over);
    }

    // One finger moves the chart, and two zoom it: the times under them stay under them.
    function followTouches(area) {
      const shares = ({ touches }) => {
        const { left, width } = area.getBoundingClientRect();
        return Array.from(touches, (touch) => (touch.clientX - left) / width).slice(0, 2);
      };
      let held = [];
      const hold = (event) => (held = shares(event).map((share) => view[0] + share * (view[1] - view[0])));
      area.style.touchAction = "pan-y";
      area.addEventListener("touchstart", hold, { passive: true });
      area.addEventListener("touchend", hold, { passive: true });
      area.addEventListener("touchmove", (event) => {
        const [first, second] = shares(event);
        const span = held.length > 1 && second !== first ? Math.abs((held[1] - held[0]) / (second - first)) : view[1] - view[0];
        if (held.length) show(held[0] - first * span, held[0] + (1 - first) * span);
      }, { passive: true });
    }

    // The scale never shrinks below a breath, so a pause looks flat.
    const atLeast = (least) => (plot, min, max) => [-1.2, 1.2].map((side) => side * Math.max(least, -min, max));
    const baselines = data.baselines.map(([bpm]) => bpm);
    const rates = (plot, min, max) => [Math.min(min ?? 12, ...baselines) - 2, Math.max(max ?? 16, ...baselines) + 4];
    add("Breaths a minute", rate, ["#1f6f9c"], rates);
    add("Breathing, in typical breaths", decoded(data.breathing), ["#1f6f9c"], atLeast(0.8));
    if (data.efforts.length === 2) {
      const [[times, chest], [, abdomen]] = data.efforts.map(decoded);
      add("Chest (blue) and abdomen (brown), in millimetres", [times, abdomen, chest], ["#a0692b", "#1f6f9c"], atLeast(3));
    }
    show(0, whole);

    section.addEventListener("click", ({ target }) => {
      const { zoom, move, at, seconds } = target.dataset;
      const [middle, span] = [(view[0] + view[1]) / 2, view[1] - view[0]];
      if (zoom) show(middle - (span * zoom) / 2, middle + (span * zoom) / 2);
      if (move) show(view[0] + span * move, view[1] + span * move);
      if (at) {
        show(at - AROUND_S, Number(at) + Number(seconds) + AROUND_S);
        section.querySelector(".chart").scrollIntoView();
      }
    });
    const fit = (width) => plots.forEach((plot) => plot.batch(() => plot.setSize({ width, height: 150 })));
    addEventListener("resize", () => fit(holder.clientWidth));
    addEventListener("beforeprint", () => fit(670)); // the text width of A4 and Letter
    addEventListener("afterprint", () => fit(holder.clientWidth));
  }

  document.getElementById("print").addEventListener("click", () => print());
  document.querySelectorAll("section").forEach(setUp);
}

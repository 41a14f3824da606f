// seqeq.draw(element, spec) draws one chart. seqeq.drawAll(root) draws every visible figure.chart under root.
window.seqeq = {
  async draw(element, spec) {
    element.view?.finalize();
    if (element.closest(".scaled") && innerWidth >= 900) {
      spec.config.legend.orient = "right";  // a projector is short of height
    } else if (element.clientWidth < 700 && !(spec.hconcat || spec.vconcat || spec.facet || spec.usermeta?.rigid)) {
      // On a phone a chart is laid out narrower, since shrinking it would make its text unreadable.
      const legend = { ...spec.config?.legend, columns: 3 };
      const title = { ...spec.config?.title, limit: element.clientWidth - 10 };
      // Vega would cut a long subtitle short, so it is broken into lines.
      const line = new RegExp(`\\S.{0,${Math.floor(element.clientWidth / 6)}}(?= |$)|\\S+`, "g");
      if (spec.title?.subtitle) spec.title.subtitle = spec.title.subtitle.flatMap((text) => text.match(line) ?? []);
      const autosize = { type: "fit-x", contains: "padding" };
      spec = { ...spec, width: element.clientWidth, autosize, config: { ...spec.config, legend, title } };
    }
    // `ast` interprets expressions, so that pages need not allow eval.
    element.view = (await vegaEmbed(element, spec, { actions: false, renderer: "svg", ast: true })).view;
    element.dataset.drawn = "";
  },
  drawAll(root = document) {
    const waiting = [...root.querySelectorAll("figure.chart > script")].filter((s) => !s.closest("details:not([open])"));
    return Promise.all(waiting.map((script) => {
      const figure = script.parentNode;
      script.remove();
      return seqeq.draw(figure, JSON.parse(script.textContent));
    }));
  },
};
document.addEventListener("toggle", (event) => seqeq.drawAll(event.target), true);
document.addEventListener("DOMContentLoaded", () => seqeq.drawAll());

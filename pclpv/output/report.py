"""One self-contained HTML page on a design. All text passes through `escape` on its way in."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from pclpv.model.plant import MATRICES
from pclpv.model.problem import Spec
from pclpv.output import run_wording, wording
from pclpv.output.design_plots import design_plot, phase_plot
from pclpv.output.run_plots import trace_plot
from pclpv.results.design import Design, controller_of
from pclpv.simulation.trajectory import Summary, simulate
from pclpv.verification.dissipation import best_alpha
from pclpv.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 58rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; border-bottom: 1px solid #d5dae0 } h3 { margin-bottom: .3rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; overflow-wrap: normal }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; vertical-align: top } th { font-weight: 600 }
.matrix { border-inline: 2px solid #1c2128; font-family: ui-monospace, monospace; font-size: .9rem }
.matrix td { padding: .15rem .7rem; white-space: nowrap } img { max-width: 100% } .muted { color: #59636e }
.verdict { padding: .2rem 1rem; border-left: .4rem solid #b42318; background: #fdf0ee }
.proved { border-color: #1a7f37; background: #eef8f0 } .checked { border-color: #9a6700; background: #fff8e5 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ASSUMPTIONS = (
    "The plant is exactly the one below. Model error, delay and sensor noise are not covered.",
    "The whole state and the measured parameters are known at every instant, and the feedback u = +K(ρ) x is "
    "continuous in time and does not saturate.",
    "The parameters are independent under their laws. The laws shape the cost and the probabilities, not the proof.",
    "The proof runs in double precision with an explicit allowance for rounding. It takes the plant's coefficients, "
    "once rounded to double precision, as exact.",
    "The worst abscissa comes from a search, and the expected cost from quadrature; neither is a bound.",
)


def report(design: Design) -> str:
    spec, controller = design.spec, controller_of(design)
    traces = [simulate(spec, controller, x0) for x0 in spec.simulate.x0[:10]]
    best = best_alpha(spec, controller, design.verdict)
    figures = (
        wording.overview(design)
        + wording.figures(design)
        + ([("best decay rate", wording.best_alpha(best))] if best else [])
    )
    verdict = escape(design.verdict or "no certificate")
    body = [
        f"<h1>{escape(spec.name)}</h1><p class=muted>{escape(wording.headline(design))}</p>",
        f'<div class="verdict {verdict}"><h3>Verdict: {verdict}</h3>',
        _paragraphs([*wording.guarantees(design), *design.notes]) + "</div>",
        "<h2>Assumptions</h2><ul>" + "".join(f"<li>{escape(text)}" for text in _ASSUMPTIONS) + "</ul>",
        "<h2>Figures</h2>" + _pairs(figures),
        "<p class=muted>The expected cost is the mean, over frozen parameters, of the quadratic cost of this gain. The "
        "Riccati floor is the same for the best gain at each point. The abscissa is the largest real part "
        "of a frozen pole.</p>",
        _image(design_plot(design), "The gain, the abscissa and the certificate's margin over the range"),
        _image(phase_plot(design, traces), "The safe level set"),
        "<h2>Simulation</h2>" + "".join(_run(trace.summary, spec) for trace in traces),
        _image(trace_plot(spec, traces), "The closed loop in time"),
        "<h2>Plant</h2>" + _plant(spec),
        "<h2>Design settings</h2>" + _pairs((key, _text(value)) for key, value in spec.document["design"].items()),
        f"<p class=muted>The verdict was computed anew from design.json for this page, by pclpv {__version__}.</p>",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(spec.name)}: pclpv report</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _run(run: Summary, spec: Spec) -> str:
    figures = _pairs(run_wording.run_figures(run))
    return _paragraphs([f"From x0 = {_text(run.x0)}:"]) + figures + _paragraphs(run_wording.run_warnings(run, spec))


def _plant(spec: Spec) -> str:
    document = spec.document
    equations = "x′ = A x + B u" + " + Bw w" * bool(spec.plant.coefficients.Bw.size)
    equations += ", z = C x + D u + Dw w" * bool(spec.plant.coefficients.C.size)
    parts = [_paragraphs([f"{equations}, with states {', '.join(spec.states)} and inputs {', '.join(spec.inputs)}."])]
    rows = []
    for k, (name, keys) in enumerate(document["parameters"].items()):
        law = {key: value for key, value in keys.items() if key not in ("distribution", "schedule", "rate", "measured")}
        law |= {"values": f"{len(law['values'])} logged"} if "values" in law else {}
        settings = ", ".join(f"{key} {_text(value)}" for key, value in law.items())
        rate = spec.parameters[k].rate
        rows.append(
            [name, f"{keys['distribution']} ({settings})", f"{spec.low[k]:.6g} to {spec.high[k]:.6g}"]
            + [
                f"{rate[0]:g} to {rate[1]:g}" if rate else "any",
                "yes" if keys["measured"] else "no",
                keys.get("schedule", ""),
            ]
        )
    parts.append(_table(rows, ["parameter", "law", "range", "rate", "measured", "schedule"]))
    if document["define"]:
        parts.append("<h3>Definitions</h3>" + _pairs(document["define"].items()))
    parts += [f"<h3>{name}</h3>{_table(document[name], kind='matrix')}" for name in MATRICES if name in document]
    if table := document.get("table"):
        axes = [(name, _text(table[name])) for name in spec.parameter_names if name in table]
        tabulated = ", ".join(name for name in MATRICES if name in table)
        parts.append(
            "<h3>Table</h3>" + _paragraphs([f"{tabulated}: interpolated linearly on this grid."]) + _pairs(axes)
        )
    return "\n".join(parts)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _pairs(pairs: Iterable[tuple[str, str]]) -> str:
    return "<table>" + "".join(f"<tr><th>{escape(key)}<td>{escape(value)}" for key, value in pairs) + "</table>"


def _table(rows: Sequence[Sequence[str]], header: Sequence[str] = (), kind: str = "") -> str:
    head = "<tr>" + "".join(f"<th>{escape(cell)}" for cell in header) if header else ""
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in row) for row in rows)
    return f'<div class=scroll><table class="{kind}">{head}{body}</table></div>'


def _image(data: bytes | None, description: str) -> str:
    return (
        f'<p><img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(data).decode()}"></p>'
        if data
        else ""
    )

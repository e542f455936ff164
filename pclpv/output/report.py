"""One self-contained HTML page on a design. All text passes through `escape` on its way in."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from pclpv.base.errors import InputError
from pclpv.output.bode_plot import bode_plot
from pclpv.output.design_plot import design_plot
from pclpv.output.phase_plot import phase_plot
from pclpv.output.response_plot import response_plot
from pclpv.output.run_plots import trace_plot
from pclpv.output.step_plot import step_plot
from pclpv.output.trim_plot import trim_plot
from pclpv.output.tuned_plot import tuned_plot
from pclpv.results.design import Design, misses_a_limit
from pclpv.simulation.trajectory import Summary, Trace, simulate_starts
from pclpv.spec import Spec
from pclpv.spec.description import formulas_of
from pclpv.synthesis.result import assessment_of, controller_of
from pclpv.verification.dissipation import best_alpha
from pclpv.version import __version__
from pclpv.wording import guarantees, listing, requirements
from pclpv.wording import model as model_wording
from pclpv.wording import runs as run_wording
from pclpv.wording.limits import tally
from pclpv.wording.listing import as_text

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
.requirements { width: 100%; margin-top: .8rem } .requirements tr { border-bottom: 1px solid #e6eaee }
.requirements td:last-child { font-weight: 600 } .met td:last-child { color: #1a7f37 }
.missed, .not-shown { background: #fdf0ee } .missed td:last-child, .not-shown td:last-child { color: #b42318 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_RUNS = 10


def report(design: Design) -> str:
    spec = design.spec
    traces, no_runs = _traces(design)
    body = [
        f"<h1>{escape(spec.name)}</h1><p class=muted>{escape(guarantees.headline(design))}</p>",
        _verdict(design),
        _section("Requirements", _requirements(design)),
        _section("Open loop", _image(bode_plot(design), "The open loop over the range, with its least margins")),
        _section("Step responses", _image(step_plot(design), "Step responses over the range, with their limits")),
        _section("Tuned gains", _tuned(spec)),
        _section("Assumptions", _items(model_wording.assumptions(spec))),
        _section("Figures", _figures(design)),
        _image(design_plot(design), "The controller and its frozen loops"),
        _image(response_plot(design), "Frequency responses from w to z"),
        _image(phase_plot(design, traces), "The safe level set"),
        _section("Simulation", _paragraphs(no_runs) + "".join(_run(trace.summary, spec) for trace in traces)),
        _image(trace_plot(spec, traces) if traces else None, "The closed loop in time"),
        _section("Plant", _plant(spec)),
        _image(trim_plot(spec), "The trim over the range"),
        _section("Design settings", _pairs(spec.document["design"].items())),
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


def _traces(design: Design) -> tuple[list[Trace], list[str]]:
    """The runs, or a sentence on why there are none: a run that is too long must not cost the reviewer the page."""
    try:
        return simulate_starts(design.spec, controller_of(design), most=_MOST_RUNS), []
    except InputError as error:
        return [], [f"Nothing was simulated: {error.cause}."]


def _verdict(design: Design) -> str:
    """The box with the verdict and its sentences. It is green only if the limits are met too."""
    found, verdict = assessment_of(design), design.verdict or "no certificate"
    heading = f"Verdict: {verdict}. {tally(found)}" if found.requirements else f"Verdict: {verdict}"
    colour = "" if misses_a_limit(design.requirements) else verdict
    said = _paragraphs([*guarantees.sentences(design), *design.notes])
    return f'<div class="verdict {escape(colour)}"><h3>{escape(heading)}</h3>{said}</div>'


def _requirements(design: Design) -> str:
    rows = requirements.table(design)
    columns = [name for name in requirements.Row._fields if name != "where" or design.spec.parameters]
    head = "".join(f"<th>{name.replace('_', ' ')}" for name in columns)
    body = "".join(
        f'<tr class="{row.outcome.replace(" ", "-")}">'
        + "".join(f"<td>{escape(getattr(row, name))}" for name in columns)
        for row in rows
    )
    table = f"<div class=scroll><table class=requirements><tr>{head}{body}</table></div>"
    return f"{table}<p class=muted>{escape(requirements.EXPLANATION)}</p>"


def _tuned(spec: Spec) -> str:
    if not spec.tuned:
        return ""
    written = [(f"{name} =", formula) for name, formula in spec.document.get("controller", {}).items()]
    formulas = [(f"{name} =", formula) for name, formula in spec.tuned.items()]
    return _pairs(written + formulas) + _image(tuned_plot(spec), "Each tuned gain against its parameters")


def _figures(design: Design) -> str:
    rows = guarantees.overview(design) + guarantees.figures(design)
    if best := best_alpha(design.spec, controller_of(design), design.verdict):
        rows.append(("best decay rate", guarantees.best_alpha(design, best)))
    return _pairs(rows) + f"<p class=muted>{listing.ON_FIGURES}</p>"


def _section(title: str, content: str) -> str:
    return f"<h2>{title}</h2>{content}" if content else ""


def _items(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}" for text in texts) + "</ul>"


def _run(run: Summary, spec: Spec) -> str:
    figures = _pairs(run_wording.run_figures(run, spec))
    return _paragraphs([f"From x0 = {as_text(run.x0)}:"]) + figures + _paragraphs(run_wording.run_warnings(run, spec))


def _plant(spec: Spec) -> str:
    formulas, trim = formulas_of(spec)
    sections, matrices = listing.sections(spec, trim), listing.matrices(spec, formulas)
    parts = [_pairs(listing.facts(spec)), _parameters(spec)]
    parts += [f"<h3>{title}</h3>{_pairs(rows.items())}" for title, rows in sections.items() if rows]
    if said := listing.rewriting(spec):
        parts.append(_paragraphs(said))
    parts += [f"<h3>{name}</h3>{_table(rows, kind='matrix')}" for name, rows in matrices.items()]
    return "\n".join([*parts, _tabulation(spec)])


def _parameters(spec: Spec) -> str:
    if said := listing.vertices(spec):
        return _paragraphs(said)
    return _table(listing.parameters(spec), listing.PARAMETER_COLUMNS) if spec.parameters else ""


def _tabulation(spec: Spec) -> str:
    if not (table := spec.document.get("table")):
        return ""
    axes = [(name, table[name]) for name in spec.parameter_names if name in table]
    return "<h3>Table</h3>" + _paragraphs([listing.tabulation(spec)]) + _pairs(axes)


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _pairs(pairs: Iterable[tuple[str, Any]]) -> str:
    rows = (f"<tr><th>{escape(key)}<td>{escape(as_text(value))}" for key, value in pairs)
    return f"<table>{''.join(rows)}</table>"


def _table(rows: Sequence[Sequence[str]], header: Sequence[str] = (), kind: str = "") -> str:
    head = "<tr>" + "".join(f"<th>{escape(cell)}" for cell in header) if header else ""
    body = "".join("<tr>" + "".join(f"<td>{escape(as_text(cell))}" for cell in row) for row in rows)
    return f'<div class=scroll><table class="{kind}">{head}{body}</table></div>'


def _image(data: bytes | None, description: str) -> str:
    if not data:
        return ""
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(data).decode()}"></p>'

"""From a tree of values to a Spec: the order in which its parts are read."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import Place, suggest
from pclpv.model.augment import with_integrators, with_weights
from pclpv.model.clock import Clock, Discrete
from pclpv.model.problem import Tracked, Weight
from pclpv.model.scenario import SimulationOptions
from pclpv.model.velocity import with_gradients
from pclpv.spec import ComparisonOptions, Spec, keys, refusals
from pclpv.spec.controllers.reading import ControllerReading
from pclpv.spec.equations.dynamics import signals_of
from pclpv.spec.equations.notation import plain_equations
from pclpv.spec.formulas.as_written import written_entries
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import canonical
from pclpv.spec.plant import vertices
from pclpv.spec.plant.matrices import Layout, lay_out
from pclpv.spec.plant.names import Signals, check_names, labels, listed
from pclpv.spec.plant.parameters import read_parameters
from pclpv.spec.plant.physical import Physical, read_physical
from pclpv.spec.plant.tracking import gradients_of, read_tracked, tracked_formulas
from pclpv.spec.plant.weights import read_weights, transform_variable
from pclpv.spec.sections.design import design_options
from pclpv.spec.sections.fields import given_fields, read_section
from pclpv.spec.sections.simulate import simulation_options
from pclpv.spec.sections.velocity import holding_start, starting_point, with_first_input
from pclpv.spec.syntax.nodes import Node
from pclpv.spec.syntax.python_data import from_python
from pclpv.spec.syntax.text import read_text
from pclpv.spec.syntax.yaml_text import from_yaml, override
from pclpv.spec.tables.lookups import plain_lookups, read_lookups, warn_beyond_tables
from pclpv.spec.tables.reading import open_table
from pclpv.spec.tables.tabulation import Tabulation

_KEPT_AS_WRITTEN = (
    "vertices",
    "dynamics",
    "disturbances",
    "trim",
    "track",
    "measurements",
    "weights",
    "table_fit",
    "controller",
    "tune",
)


def read_tree(path: Path, settings: Iterable[str] = ()) -> Node:
    if path.is_dir():
        raise Place(str(path)).error("this is a folder", "Give a YAML spec; simulate takes a design with --design.")
    return _with_settings(from_yaml(read_text(path, limits.SPEC_BYTES), str(path)), settings)


def read_file(path: Path, settings: Iterable[str] = ()) -> Spec:
    return build_spec(read_tree(path, settings), path.stem, path.parent)


def read_data(data: Mapping[str, Any], settings: Iterable[str] = (), source: str = "") -> Spec:
    return build_spec(_with_settings(from_python(data, Place(source)), settings), "design", Path())


def _with_settings(root: Node, settings: Iterable[str]) -> Node:
    root.mapping("parameters: ..., A: ..., B: ... on separate lines")
    for setting in [settings] if isinstance(settings, str) else settings:
        root = override(root, setting)
    return root


def build_spec(root: Node, default_name: str, folder: Path) -> Spec:
    return Reading(root, default_name, folder).spec


class Reading:
    """A spec, with the formulas from which its plant was built."""

    def __init__(self, root: Node, default_name: str, folder: Path) -> None:
        self.root, self.folder = root, folder
        self.given = given_fields(root, keys.SPEC, keys.HOMES)
        if "dynamics" in self.given:
            self.given["dynamics"] = plain_equations(self.given)
        self.part = {key: Node(None, Place(root.place.file, None, key)) for key in keys.SPEC} | self.given
        refusals.check_keys(self.given)
        self._declare_names()
        self._read_sections()
        self._read_plant()
        plain = self._spec(self._value("name") or default_name)
        self.spec = self.controller.finished(plain, self.physical.given, self.transform, self.parameters.domain)
        self._check_settings_matter()
        warn_beyond_tables(self.scope, self.parameters.domain, self.physical.trim_formulas)
        refusals.check_together(self.spec, self.layout.table)

    def _declare_names(self) -> None:
        """Fills the scope. Default names of states and inputs need the matrices' sizes, so these are laid out too."""
        self.definitions = self.part["define"].mapping("{mu: 1}")
        step = {"dt": self.given["dt"]} if "dt" in self.given else {}  # a name of the user's own wins
        self.scope = Scope([] if "t" in self.definitions else ["t"], step | self.definitions)
        self.linearise = bool(self._value("linearise"))
        self.is_velocity = self._form() == "velocity"
        self.named = signals_of(self.given) if "dynamics" in self.given else None
        self.parameter_nodes = self._parameter_nodes()
        self.scope.declare([*self.parameter_nodes, *listed(self.part["states"]), *listed(self.part["inputs"])])
        if self.named:
            self.scope.declare(self.named.all)
            self.scope.homes = "inputs, disturbances, parameters or define"
        self.controller = ControllerReading(self.part, self.scope)
        read_lookups(self.part["lookup"], self.scope, self.folder)
        self.layout = self._layout()
        self.signals = self._signals()
        self.controller.declare_signals(self.layout, self.signals, self.parameter_nodes)
        has_transfers = "weights" in self.given or "controller" in self.given
        self.transform = transform_variable(self.scope, "dt" in self.given) if has_transfers else "s"
        for name, node in self.definitions.items():
            self.scope.lookup(name, node)

    def _read_sections(self) -> None:
        self.sections = {
            key: read_section(self.part[key], fields, self.scope, keys.HOMES)
            for key, fields in (("design", keys.DESIGN), ("simulate", keys.SIMULATE), ("compare", keys.COMPARE))
        }
        self.require = _plain(read_section(self.part["require"], keys.REQUIRE, self.scope, keys.HOMES))

    def _read_plant(self) -> None:
        coverage, table = self.sections["design"]["coverage"], self.layout.table
        self.parameters = read_parameters(
            self.parameter_nodes, self.scope, self.signals.states, self.signals.inputs, coverage, self.folder
        )
        self.tabulation = Tabulation.of(table, self.parameters, self.parameter_nodes) if table else None
        order = self.sections["design"]["controller_order"]
        part, self.layout = self.controller.plant_keys(self.layout, self.signals.states, order)
        self.physical: Physical = read_physical(
            part,
            self.layout,
            self.signals,
            self.scope,
            self.parameters,
            self.tabulation,
            self.linearise,
            self.is_velocity,
        )

    def _value(self, key: str) -> Any:
        return keys.SPEC[key].kind.read(self.given[key], self.scope) if key in self.given else None

    def _form(self) -> str | None:
        """The key design.form. It decides what names may mean, and so is needed before its section is read."""
        node = given_fields(self.part["design"], keys.DESIGN, keys.HOMES).get("form")
        return keys.DESIGN["form"].kind.read(node, self.scope) if node else None

    def _parameter_nodes(self) -> dict[str, Node]:
        if "vertices" in self.given:
            return vertices.shares(self.given["vertices"])
        nodes = self.part["parameters"].mapping("{rho: {distribution: uniform, min: -1, max: 1}}")
        if len(nodes) > limits.PARAMETERS:
            raise self.part["parameters"].error(
                f"there are {len(nodes)} parameters", f"Give at most {limits.PARAMETERS}."
            )
        for name in (name for name in nodes if self.named and name in self.named.inputs and not self.is_velocity):
            raise nodes[name].error(
                f"the name {name} is taken by an input, and only the velocity form gives an input a range",
                "Rename one of them, or set design.form: velocity.",
            )
        signals = self.named.states + self.named.inputs if self.named else []
        idle = [name for name in nodes if self.linearise and name in signals]
        if idle:
            place = self.part["linearise"].place
            warnings.warn(f"{place}: a Jacobian has no use for the range of {' or '.join(idle)}.", stacklevel=2)
        return {name: node for name, node in nodes.items() if name not in idle}

    def _layout(self) -> Layout:
        table, given = open_table(self.given, self.parameter_nodes, self.scope, self.folder)
        integrators = 0 if "controller" in given else len(tracked_formulas(self.part["track"]))
        known = {"integrator": integrators} | (self.named.sizes if self.named else {})
        if "measurements" in given and "Cy" not in given and not (table and "Cy" in table.matrices):
            known["measurement"] = len(listed(given["measurements"]))
            if not known["measurement"]:
                raise given["measurements"].error("nothing is measured", "List the measured states, or remove the key.")

        def one(matrices: Mapping[str, Node]) -> Layout:
            return lay_out(matrices, table, self.root.place, self.scope, known)

        return vertices.hull(given, one, self.scope) if "vertices" in given else one(given)

    def _signals(self) -> Signals:
        part, sizes = self.part, self.layout.sizes
        signals = self.named or Signals(
            labels(part["states"], "x", sizes["state"]), labels(part["inputs"], "u", sizes["input"]), []
        )
        states, *others = ([(name, part[key]) for name in names] for key, names in vars(signals).items())
        ranged, plain = (states + others[0], others[1]) if self.named else (states, others[0] + others[1])
        check_names(self.parameter_nodes, self.definitions, ranged, plain)
        self.scope.declare(signals.all)
        self.scope.signals.update(signals.all)
        return signals

    def _spec(self, title: str) -> Spec:
        physical, scope, states, sizes = self.physical, self.scope, self.signals.states, self.layout.sizes
        dt, compare = self._value("dt"), self.sections["compare"]
        formulas, domain = tracked_formulas(self.part["track"]), self.parameters.domain
        has_jacobians = self.is_velocity and physical.equations is not None and not self.linearise
        tracked = read_tracked(formulas, scope, states, physical.plant, has_jacobians)
        weights = read_weights(self.part["weights"], scope, self.transform, sizes["output"], sizes["disturbance"], dt)
        integrated = () if "controller" in self.given else tracked
        written_on = Discrete(dt) if dt else Clock()
        unweighted = with_integrators(physical.plant, integrated, written_on)
        if any(each.nonlinear for each in integrated):
            unweighted = with_gradients(
                unweighted, gradients_of(tracked, formulas, scope, states, domain), written_on.unit
            )
        plant = with_weights(unweighted, weights, written_on)
        is_reduced = self.sections["design"]["controller_order"] in range(plant.n)
        is_given = bool(physical.given) or "controller" in self.given or is_reduced  # then V is 0 by default
        integrators = [each.name for each in integrated]
        document = self._document(title, dt)
        return Spec(
            name=title,
            states=tuple(states),
            inputs=tuple(self.signals.inputs),
            parameters=self.parameters.items,
            plant=plant,
            design=design_options(self.sections["design"], scope, sizes, plant, self.parameters, is_given),
            simulate=self._simulation_options(tracked),
            compare=ComparisonOptions(
                tuple(dict.fromkeys(compare["samples"])), compare["seed"], compare["repeats"], compare["grid"]
            ),
            document=document,
            as_written=partial(written_entries, document, list(self.parameter_nodes)),
            given=physical.given and physical.given.in_rates(written_on),
            physical=physical.plant,
            trim=physical.trim,
            design_states=_velocity_states(states, integrators)
            if self.is_velocity
            else _design_states(states, integrators, weights),
            measurements=tuple(physical.measurements),
            places=dict(_places(self.root)),
            disturbances=tuple(self.signals.disturbances or (f"w{k + 1}" for k in range(sizes["disturbance"]))),
            dt=dt,
            tracked=tracked,
            adds_integrators="controller" not in self.given,
            weights=weights,
            unweighted=unweighted if weights else None,
            equations=physical.equations,
            linearised=self.linearise,
            factoring=tuple(physical.notes),
            signals=vertices.signals(len(self.parameter_nodes) + 1) if "vertices" in self.given else None,
            require=self.require,
            fit_residual=self.tabulation and self.tabulation.residual,
        )

    def _simulation_options(self, tracked: Sequence[Tracked]) -> SimulationOptions:
        values, trim, names = self.sections["simulate"], self.physical.trim, [each.name for each in tracked]
        has_no_trim = self.is_velocity and self.physical.equations is not None and trim.is_zero and not self.linearise
        if has_no_trim:
            trim = starting_point(values, self.scope, self.signals, self.parameters)
        options = simulation_options(values, self.scope, self.layout.sizes, self.parameters, trim, names)
        if has_no_trim:
            options = holding_start(options, tracked)
        return with_first_input(options, trim, self.parameters) if self.is_velocity else options

    def _document(self, title: str, dt: float | None) -> dict[str, Any]:
        declared = {} if "vertices" in self.given else self.parameters.values
        document: dict[str, Any] = {"name": title, "states": self.signals.states, "inputs": self.signals.inputs}
        document |= {"parameters": {name: _plain(values) for name, values in declared.items()}}
        document |= {"define": self.part["define"].plain() or {}, **self.layout.plain()}
        document |= _plain({key: self.given.get(key) for key in _KEPT_AS_WRITTEN})
        document |= _plain({"dt": dt, "linearise": self.linearise or None, "require": self.require or None})
        document |= _plain({"lookup": plain_lookups(self.scope) or None})
        for section, values in self.sections.items():
            idle = {key for key, default in keys.LEFT_OUT.get(section, {}).items() if values[key] == default}
            document[section] = _plain({key: value for key, value in values.items() if key not in idle})
        return document

    def _check_settings_matter(self) -> None:
        """Raises for a --set define.NAME that no formula uses, since a misspelt one would change nothing."""
        used = [name for name in self.definitions if canonical(name) in self.scope.used]
        for name, node in self.definitions.items():
            if name not in used and node.place.is_setting:
                raise node.error("no formula uses this name", suggest(name, used, "Use a name that the spec defines."))


def _design_states(states: list[str], tracked: list[str], weights: Mapping[str, Weight]) -> tuple[str, ...]:
    names = list(states)
    filters = [f"{channel}_{k}" for channel, weight in weights.items() for k in range(1, len(weight.denominator))]
    for name in [*(f"int_{name}" for name in tracked), *filters]:
        while name in names:
            name += "_"
        names.append(name)
    return tuple(names)


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value.plain() if isinstance(value, Node) else value for key, value in values.items() if value is not None
    }


def _places(node: Node, key: str = "") -> Iterable[tuple[str, Place]]:
    yield key, node.place if key else Place(node.place.file)
    if isinstance(node.value, dict):
        for name, item in node.value.items():
            yield from _places(item, f"{key}.{name}".lstrip("."))


def _velocity_states(states: Sequence[str], tracked: Sequence[str]) -> tuple[str, ...]:
    return (*(f"{name}_rate" for name in states), *(f"{name}_error" for name in tracked))

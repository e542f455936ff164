"""From an objective to a design that passes its own proof: the boldest candidate first, then ever safer ones."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from pclpv.model.problem import Problem
from pclpv.synthesis import thresholds
from pclpv.synthesis.formulations.base import Formulation
from pclpv.synthesis.objectives.base import Candidate, Objective
from pclpv.synthesis.outcomes import NoSolution, StillLoose, breakdown_as_no_solution
from pclpv.synthesis.proportion import fastest_own_pole, slowest
from pclpv.verification.proof.branch_and_bound import Proof
from pclpv.verification.verdict import certify

Judged = tuple[Candidate, Proof]


def proved_candidate(objective: Objective, formulation: Formulation) -> Judged:
    """The first candidate that is proved, or else the first that is checked. Raises NoSolution.

    A method that does not repair its designs gets its first candidate, whatever the verdict.
    """
    solver, checked = objective.solver, []
    for candidate, proof in _judged_candidates(objective, formulation):
        if not solver.structure.repairs:
            return candidate, proof
        if proof.witness is not None or formulation.fails_as_built(candidate.controller, proof):
            continue
        if proof.verdict == "proved":
            return candidate, proof
        checked.append((candidate, proof))
        if not _lacks_margin(solver.problem, proof):
            break
    if not checked:
        raise NoSolution
    return checked[0]


def _lacks_margin(problem: Problem, proof: Proof) -> bool:
    """Whether rounding stopped the proof, long before its budget did."""
    return 0 < proof.boxes < problem.design.proof_budget / 100


def _judged_candidates(objective: Objective, formulation: Formulation) -> Iterator[Judged]:
    """Candidates with their proofs, the best first. Later ones assume more noise, and then have wider margins."""
    for retreats in range(thresholds.MOST_RETREATS + 1):
        own = replace(objective, retreats=retreats)
        if not (first := _first_design(own, [formulation])):
            return
        candidates, nearest = _assuming_ever_less(own, first)
        for candidate in sorted(candidates, key=lambda each: each.bound):
            warnings = () if candidate is nearest else (StillLoose(),)
            with suppress(NoSolution):
                for found, proof in _repaired(own, candidate):
                    yield replace(found, remarks=(*found.remarks, *warnings)), proof
        formulation = formulation.for_another_try(first.formulation)


def _first_design(objective: Objective, formulations: Iterable[Formulation]) -> Candidate | None:
    for formulation in formulations:
        with suppress(NoSolution), breakdown_as_no_solution():
            return objective.design(formulation)
    return None


def _assuming_ever_less(objective: Objective, first: Candidate) -> tuple[list[Candidate], Candidate | None]:
    """A candidate for each assumption that paid, and any that is near the optimum of the plant as given."""
    found = [first]
    if not first.value or not first.formulation.assumes:
        return found, first
    while not _has_vanished(objective, first, last := found[-1]):
        objective.solver.log.progress("assuming less")
        # What solves one problem solves the next, so a solution is known to exist.
        if not (candidate := _first_design(replace(objective, insist=True), last.formulation.assuming_less())):
            break
        if not (candidate.value or 0.0) < (last.value or 0.0) * (1 - thresholds.WORTH_ASSUMING_LESS):
            return found, last
        found.append(candidate)
    return found, None


def _has_vanished(objective: Objective, first: Candidate, last: Candidate) -> bool:
    """Whether the optimum looks like zero, which ever faster controllers would chase without end."""
    is_fast = fastest_own_pole(objective.solver, last) > thresholds.FAST_POLE * first.formulation.pace
    return is_fast and last.bound < thresholds.VANISHING_NORM * first.bound


def _repaired(objective: Objective, candidate: Candidate) -> Iterator[Judged]:
    """The candidate slowed down and then as it is, with their proofs. A new counterexample starts a new design."""
    solver = objective.solver
    for _ in range(thresholds.MOST_ROUNDS):
        slow = slowest(solver, candidate)
        for each in [candidate] if slow.controller is candidate.controller else [slow, candidate]:
            solver.log.progress("proving")
            with solver.log.timing("verify"), breakdown_as_no_solution():
                proof = certify(solver.problem, each.controller)
            if solver.structure.repairs and proof.witness is not None and solver.impose_at(proof.witness):
                break
            yield each, proof
        else:
            return
        with breakdown_as_no_solution():
            candidate = objective.design(candidate.formulation)

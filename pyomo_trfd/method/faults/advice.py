"""What to tell the user of a search that has stalled at a wall or a jump."""

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.model import Model
from pyomo_trfd.stopping import listed

_BESIDE = 0.01  # in scales: a wall that is so much farther than the nearest is named too
_MAINLY = 0.3  # of the largest: a variable with a smaller part in a direction is not named
_MOST = 5  # names of each kind


def advice_on(model: Model) -> str:
    """Empty if there is neither."""
    walls, flags, directions = model.walls, [], np.zeros((0, len(model.point.x)))
    if walls:
        beside = np.flatnonzero(walls.offsets <= walls.offsets.min() + _BESIDE)
        flags = [flag for k in beside if (flag := walls.flags[k]) is not None]
        directions = matrices.to_dense(walls.normals[beside]) * model.frame.scales
    elif across := _moves_across_jump(model):
        directions = np.array([min(across, key=np.linalg.norm)])
    where = _where(model, directions)
    if flags:
        return (
            f"A flag bounds the answer: {_outputs(model, flags)} flips just beyond it{where}, and "
            "then violates a constraint. If you can, return a smooth margin in its place."
        )
    if model.jumping.any():
        outputs = _outputs(model, np.flatnonzero(model.jumping).tolist())
        return (
            f"An output jumps there: {outputs}{where}. "
            "Make it smooth, or state the jump as a constraint."
        )
    if walls:
        return (
            f"Failed runs bound the answer: just beyond it{where}, the black boxes fail or give a "
            "sentinel such as 1e20. State that limit as a constraint, or mend them there."
        )
    return ""


def _moves_across_jump(model: Model) -> list[np.ndarray]:
    beyond = (s for s in model.search.evaluations.samples if s.entry in model.outliers.beyond_jump)
    return [(sample.x - model.point.x) / model.frame.scales for sample in beyond]


def _outputs(model: Model, outputs: list[int]) -> str:
    names = (f"{box.name}[{key!r}]" for box, key in map(model.problem.simulation.source, outputs))
    return listed(list(dict.fromkeys(names)), _MOST)


def _where(model: Model, directions: np.ndarray) -> str:
    """The variables that mainly make up these directions, which are in scales."""
    shares = directions * matrices.ratio(1.0, np.abs(directions).max(axis=1, keepdims=True), 0.0)
    changes: dict[str, None] = {}
    for row in shares:
        for j in np.argsort(-np.abs(row), kind="stable")[: (np.abs(row) >= _MAINLY).sum()]:
            changes[f"{model.problem.names[j]} {'rises' if row[j] > 0 else 'falls'}"] = None
    return f" (as {listed(list(changes), _MOST)})" if changes else ""

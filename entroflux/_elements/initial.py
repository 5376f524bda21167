"""Initial values: the interpolant of the datum, or its local means where that would lose its amount."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._core import Alert, Array, Floats, Indices, InputError
from .._problems.averaged import Rule
from .._problems.elliptic import Initial
from .._time.run_data import run_data
from .sources import Unresolved, rule_for
from .system import System

# Shares of a feature's amount. The interpolant is kept if it misplaces less than the first from
# cell to cell, or if its total is off by less than the second.
_MISPLACED, _LOST = 0.02, 3e-3
_JUMP = 0.01  # of the range: a smaller jump at a node loses too little to matter
_PLATEAUS = 0.9  # of a feature's range: if the resolved cells beside it span more, it is an edge
# Shares of the way from a node to a cell's centre. A value that holds up to the first and is gone by the
# second, as np.isclose(x, 0.5) is, singles out the node.
_ON_NODE, _OFF_NODE = 1e-6, 3e-3


def initial_values(system: System, data: Initial, warnings: dict[str, str]) -> Floats:
    """Return the unknowns that stand for `data`. Add any doubt to `warnings`."""
    u = _interpolate(system, data)
    if not any(data.functions()):
        return u
    rule = _cells_with_jumps(system, data, u)
    for _, found in run_data(system.problem).means(data).rules():
        if _marks_nodes(system, data, found.members):
            warnings[data.what] = Alert(
                f"The {data.what} has a spike on a node, far narrower than a cell. It was taken as that "
                "node's value, so its amount depends on the mesh. Widen it, or give an array by node."
            )
        else:
            others = rule_for(rule, ~np.isin(rule.members, found.members))
            rule = Rule._make(map(np.concatenate, zip(found, others, strict=True)))
    if len(rule.members) and (is_lost := _find_lost(system, data, rule, u)).any():
        return _with_true_amount(system, data, rule_for(rule, is_lost), u)
    return u


def _cells_with_jumps(system: System, data: Initial, u: Floats) -> Rule:
    """Return a rule for the cells around the nodes where `data` jumps, so that u has one side's value."""
    space, centres = system.space, system.space.mesh.cell_centers
    cells = np.empty(0, np.intp)
    if data.function and data.function.is_plain:
        unknowns, is_off = space.unknown[space.corners], np.empty(space.corners.shape, bool)
        size = max(np.ptp(u), np.ptp(data.on_cells()), _ON_NODE * np.abs(u).max())
        for k, corner in enumerate(space.corners):
            points = space.nodes.T[corner]
            inside = data.at(points + _ON_NODE * (centres[space.parent] - points), space.parent)
            is_off[k] = np.abs(inside - u[unknowns[k]]) > _JUMP * size
        has_side = np.bincount(unknowns[~is_off], minlength=space.size) > 0  # else the node is singled out
        jumps = has_side & (np.bincount(unknowns[is_off], minlength=space.size) > 0)
        cells = np.unique(space.parent[jumps[unknowns].any(axis=0)])
    return Rule(cells, centres[cells], centres[cells], np.zeros(len(cells)))


def _interpolate(system: System, data: Initial) -> Floats:
    """Return the unknowns that interpolate `data`. At a jump between cells, take the mean by mass."""
    space, mesh = system.space, system.space.mesh
    values = data.nodal if data.quadratic is None else data.quadratic
    if values is not None and len(values) == len(space.points):
        return values[space.first_dof]
    if data.quadratic is not None:
        raise InputError(
            f"The {data.what} has {len(data.quadratic)} entries, but there are {mesh.n_cells} cells, "
            f"{len(mesh.points)} nodes and {len(space.points)} points of degree 2. Give one for each."
        )
    if not (data.is_by_cell or data.parts):
        cells = np.empty(len(space.points), np.intp)
        cells[space.dofs] = space.parent
        return np.array(data.at(space.points[space.first_dof], cells[space.first_dof]))
    dofs = space.dofs.ravel()
    masses = np.tile(space.volumes * system.capacity.on_cells()[space.parent], len(space.dofs))
    values = data.at(space.points[dofs], np.tile(space.parent, len(space.dofs)))
    mean = np.bincount(space.unknown[dofs], masses * values) / np.bincount(space.unknown[dofs], masses)
    return mean.clip(values.min(), values.max())


def _marks_nodes(system: System, data: Initial, cells: Indices) -> bool:
    """Tell whether each of `cells` has a corner with a value of its own, and is otherwise uniform."""
    space = system.space
    rows, elements = space.elements_in(cells)
    corners = space.nodes.T[space.corners[:, elements].ravel()]
    rows = np.tile(rows, len(space.corners))
    inward = space.mesh.cell_centers[cells[rows]] - corners
    at, on, off, centre = (data.at(corners + s * inward, cells[rows]) for s in (0, _ON_NODE, _OFF_NODE, 1))
    return bool((off == centre).all() and np.bincount(rows, (at == on) & (on != off)).all())


def _find_lost(system: System, data: Initial, rule: Rule, u: Floats) -> Array:
    """Mark the cells of `rule` that belong to a narrow feature whose amount the interpolant u has lost.

    A feature is a connected group of cells. The edge between two wide areas is left as sharp as it is.
    """
    space, mesh = system.space, system.space.mesh
    unresolved = Unresolved(space, data, rule, degree=1)
    batch, (means, excess, _) = unresolved.batch, unresolved.amounts(0.0)
    shapes = space.reference.shapes(space.degree, batch.basis.X)[0]
    lost = means * unresolved.sizes - unresolved.by_member(batch.integrals(u[batch.unknowns].T @ shapes))
    cells, corners = np.tile(space.parent, len(space.corners)), space.unknown[space.corners].ravel()
    incidence = coo_array((np.ones(len(cells)), (cells, corners))).tocsr()
    touching = incidence[rule.members] @ incidence.T
    count, feature = connected_components(touching[:, rule.members], directed=False)
    amount = np.bincount(feature, excess)
    is_lost = np.bincount(feature, np.abs(lost)) > _MISPLACED * amount
    is_lost &= np.abs(np.bincount(feature, lost)) > _LOST * amount

    low, high, least, most = np.array([[np.inf], [-np.inf]] * 2).repeat(count, axis=1)
    np.minimum.at(low, feature, data.at(rule.lowest, rule.members))
    np.maximum.at(high, feature, data.at(rule.highest, rule.members))
    np.minimum.at(low, feature[unresolved.rows], u[batch.unknowns].min(axis=0))
    np.maximum.at(high, feature[unresolved.rows], u[batch.unknowns].max(axis=0))
    values, is_resolved = data.on_cells(), np.ones(mesh.n_cells, bool)
    is_resolved[rule.members] = False
    rows, beside = touching.nonzero()
    rows, beside = rows[is_resolved[beside]], beside[is_resolved[beside]]
    np.minimum.at(least, feature[rows], values[beside])
    np.maximum.at(most, feature[rows], values[beside])
    for k in np.flatnonzero(is_lost & (most - least > _PLATEAUS * (high - low))):
        sides = np.bincount(values > (low[k] + high[k]) / 2, mesh.cell_volumes * is_resolved, 2)
        is_lost[k] = 2 * sides.min() < unresolved.sizes[feature == k].sum()
    return is_lost[feature]


def _with_true_amount(system: System, data: Initial, rule: Rule, u: Floats) -> Floats:
    """Return u with the lumped projection of `data` at the corners of the rule's cells.

    That keeps the amount and, unlike the consistent projection, the range.
    """
    space = system.space
    unresolved = Unresolved(space, data, rule, degree=1)
    batch, moments = unresolved.batch, unresolved.amounts(0.0).moments
    corners, capacity = space.unknown[space.corners], system.capacity.on_cells()[space.parent]
    to_dofs = space.reference.shapes(1, space.element.doflocs.T)[0]  # (corners, dofs of an element)
    unknowns = space.unknown[space.dofs]
    masses = np.zeros(space.size)
    for some in system.batches(gradients=False):
        integrals = space.reference.shapes(1, some.basis.X)[0] @ some.basis.dx.T
        np.add.at(masses, corners[:, some.elements], integrals * capacity[some.elements])
    own = corners[:, batch.elements]
    gain = (moments - u[own] * unresolved.shape_integrals) * capacity[batch.elements]
    change = np.bincount(own.ravel(), gain.ravel(), space.size) / np.where(masses > 0, masses, 1)
    new = u.copy()
    new[unknowns] = u[unknowns] + to_dofs.T @ change[corners]
    new[batch.unknowns] = to_dofs.T @ (u + change)[own]
    return new

"""The curvature around a point, measured by differences of the gradient, one probe at a time.

The survey follows each unknown in turn, along a direction that is conjugate to the earlier ones.
That takes out the stiff directions, so the slope along a valley shows, in any units. Along each it
probes on alternate sides, ever farther, until two probes agree on the curvature. Rounding noise
makes no two agree. The measurements add up to Newton's step, and need no second derivative.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon, nonzero, select
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._descent import Point, irregular

# Past so many unknowns the directions are those of conjugate gradients, which need no matrix.
DENSE = 256
_MOST_DIRECTIONS = 5000
_GROWTH = -16  # each probe over the last
_AGREEMENT = 0.1  # the relative difference between two curvatures that agree
_FARTHEST = 1e15  # in sizes of the unknown, since one that starts at zero has no size to go by


class Site(NamedTuple):
    """Where a survey is made."""

    point: Point  # with no gradient in the held unknowns
    held: Bool[Array, " n"]
    box: Box | None
    size: Float[Array, " n"]  # the first probe is half the digits of this
    extent: Float[Array, " n"]  # beside which a probe is narrow or wide
    rounding: Float[Array, ""]  # a change in the objective that may be no more than noise
    vanished: Bool[Array, ""]  # next to nothing is left of the objective's first value
    may_be_idle: Bool[Array, " n"]  # nothing has shown that the objective depends on these


class Findings(NamedTuple):
    """What the directions so far have shown."""

    step: Float[Array, " n"]  # Newton's, turned downhill where the curvature is not positive
    residual: Float[Array, " n"]  # the gradient expected after it
    enclosed: Bool[Array, ""]  # each direction is flat, or rises on both sides
    quadratic: Bool[Array, ""]  # each has one curvature, other than zero
    curved: Bool[Array, ""]  # not all are flat


class _Basis(NamedTuple):
    """The last probes of earlier directions."""

    steps: Float[Array, "m n"]
    changes: Float[Array, "m n"]  # of the gradient
    curvatures: Float[Array, " m"]  # their products, and infinite in a row that is not in use


class _Direction(NamedTuple):
    """The probes along one direction."""

    probe: Float[Array, " n"]  # the next, as a step from the point
    width: Float[Array, ""]  # its length over the extent
    stiffness: Float[Array, ""]  # the curvature that conjugation has taken out of it
    leverage: Float[Array, ""]  # that curvature, for a probe as long as its own unknown is now
    expected: Float[Array, ""]  # its curvature, to judge by the last probe
    rose: Bool[Array, ""]  # the objective was rising at the last probe
    flat: Bool[Array, ""]  # at all of them
    descent: Float[Array, " n"]  # the last at which it was falling


class Survey(NamedTuple):
    """A survey under way. A curvature here is sᵀy, for a probe s that changes the gradient by y."""

    finished: Int[Array, ""]  # directions
    direction: _Direction
    basis: _Basis
    findings: Findings
    complete: Bool[Array, ""]


def blank(x: Float[Array, " n"]) -> Survey:
    """A placeholder, for `begin` to fill."""
    zeros, zero, no = jnp.zeros_like(x), jnp.zeros((), x.dtype), jnp.asarray(False)
    rows = jnp.zeros((len(x) if len(x) <= DENSE else 1, len(x)), x.dtype)
    direction = _Direction(zeros, zero, zero, zero, zero, no, no, zeros)
    findings = Findings(zeros, zeros, no, no, no)
    return Survey(jnp.int32(0), direction, _Basis(rows, rows, rows[:, 0]), findings, no)


def begin(survey: Survey, site: Site, anew: Bool[Array, ""], turn: Bool[Array, ""]) -> Survey:
    """Forget all if `anew`, and take up the next direction if that or `turn` holds."""
    gradient, yes = site.point.gradient, jnp.asarray(True)
    unknown = Findings(jnp.zeros_like(gradient), gradient, yes, yes, site.held.any())
    count, findings = select(anew, (jnp.int32(0), unknown), (survey.finished, survey.findings))
    basis = survey.basis._replace(curvatures=jnp.where(anew, jnp.inf, survey.basis.curvatures))

    if len(gradient) <= DENSE:
        seed = (jnp.arange(len(gradient)) == count).astype(gradient.dtype)
    else:
        seed = jnp.where(gradient.any(), site.size * findings.residual, irregular(gradient))
    seed = jnp.where(site.held, 0, seed / nonzero(jnp.abs(seed).max()))
    seed *= epsilon(seed.dtype) ** 0.5 * site.size
    overlaps = basis.changes @ seed
    shares = overlaps / basis.curvatures
    zero, width = jnp.zeros((), seed.dtype), jnp.max(jnp.abs(seed) / site.extent)
    probe, stiffness = seed - shares @ basis.steps, jnp.abs(shares * overlaps).sum()
    length = jnp.where(seed == 0, jnp.inf, jnp.abs(site.point.x / seed)).min()
    first = _Direction(
        probe, width, stiffness, stiffness * length**2, zero, ~yes, yes, jnp.zeros_like(seed)
    )
    direction = select(anew | turn, first, survey.direction)
    return Survey(count, direction, basis, findings, survey.complete & ~anew)


def next_probe(survey: Survey, site: Site) -> Float[Array, " n"]:
    """The point to evaluate: on the other side, if a bound cuts off more of it on this one."""
    x, box, direction = site.point.x, site.box, survey.direction
    # Far along a flat direction, the earlier probes ride along to measure their curvatures there.
    riders = _is_redundant(direction) & jnp.isfinite(survey.basis.curvatures)
    probe = direction.probe + riders.astype(x.dtype) @ survey.basis.steps
    if box is None:
        return x + probe
    here, opposite = box.clip(x + probe), box.clip(x - probe)
    lost, lost_opposite = jnp.abs(x + probe - here), jnp.abs(x - probe - opposite)
    return jnp.where(jnp.sum((lost - lost_opposite) / site.size) > 0, opposite, here)


def record(survey: Survey, site: Site, trial: Point) -> tuple[Survey, Bool[Array, ""]]:
    """Take in a probe, and say whether it finishes its direction."""
    count, old, basis, found, _ = survey
    eps, n = epsilon(trial.x.dtype), len(trial.x)
    taken = trial.x - site.point.x
    response = jnp.where(site.held, 0, trial.gradient - site.point.gradient)
    # Conjugate once more, now by the probe's own response.
    shares = basis.steps @ response / basis.curvatures
    step, change = taken - shares @ basis.steps, response - shares @ basis.changes
    curvature, slope = step @ change, step @ found.residual
    rise, rises = trial.value - site.point.value, slope + curvature > 0

    cut_short = False if site.box is None else site.box.blocks(trial.x, taken).any()
    is_conjugate = (jnp.abs(taken @ response) < 4 * jnp.abs(curvature)) | cut_short
    ratio = curvature / old.expected
    measured = is_conjugate & (ratio > 1 - _AGREEMENT) & (ratio < jnp.inf) & jnp.isfinite(rise)
    quadratic = measured & (ratio < 1 + _AGREEMENT)
    convex = measured & (curvature > 0)
    # Otherwise the curvature grows with the distance. That of x⁴ does, but so does that of a
    # tangent to a curved valley, whose floor may fall unless the objective is zero already.
    straight = taken @ response < (1 + _AGREEMENT) * curvature
    walled = (old.width <= -_GROWTH * eps**0.25) & (straight | (abs(site.point.value) <= curvature))
    encloses = convex & rises & old.rose & (quadratic | walled)

    # Unknowns may offset each other, or one may not enter. A plateau is neither.
    last = ~(old.width < _FARTHEST) | ~jnp.isfinite(curvature + rise)
    level = (old.width < 1) | (jnp.abs(slope + curvature) <= eps**0.5 * old.stiffness)
    flat = old.flat & level & (jnp.abs(rise) <= site.rounding)
    flat &= (old.stiffness > 0) | ~response.any()
    unchanged = jnp.all((jnp.abs(shares - 1) < 0.5) | jnp.isinf(basis.curvatures))
    flat &= unchanged | ~_is_redundant(old)
    redundant = flat & _is_redundant(old)
    idle = flat & last & jnp.all(site.may_be_idle | (taken == 0))
    held = old.width == 0
    finished = measured | redundant | last | held
    # More unknowns than data leave a curved valley of exact fits. Its floor cannot fall, where the
    # objective is never negative and is less than this unknown's rounding makes of it.
    fitted = site.vanished & (jnp.abs(site.point.value) < eps**1.5 * old.leverage)
    fitted &= ~(trial.value < 0) & ~(quadratic & convex)
    measured, convex = measured & ~fitted, convex & ~fitted

    descent = jnp.where((slope + curvature < 0) & (rise <= 0), taken, old.descent)
    length = jnp.maximum(jnp.abs(slope / curvature), jnp.where(convex, 0, 1))
    length = jnp.where(slope > 0, -length, length)
    findings = Findings(
        step=found.step + jnp.where(measured, length * step, jnp.where(flat | fitted, 0, descent)),
        residual=found.residual + jnp.where(convex, length * change, 0),
        enclosed=found.enclosed & jnp.where(measured, encloses, redundant | idle | held | fitted),
        quadratic=found.quadratic & (quadratic | held),
        curved=found.curved | measured,
    )
    square = _GROWTH**2
    farther = _Direction(
        _GROWTH * step,
        -_GROWTH * old.width,
        square * old.stiffness,
        old.leverage,
        square * curvature,
        rises,
        flat,
        descent,
    )
    row = (jnp.arange(len(basis.steps)) == count % len(basis.steps)) & measured
    basis = _Basis(
        jnp.where(row[:, None], step, basis.steps),
        jnp.where(row[:, None], change, basis.changes),
        jnp.where(row, curvature, basis.curvatures),
    )
    findings, count = select(finished, findings, found), count + finished
    complete = count == n
    if n > DENSE:
        left, first = (
            jnp.abs(g * site.size).max() for g in (findings.residual, site.point.gradient)
        )
        solved, spent = left <= eps**0.25 * first, count == _MOST_DIRECTIONS
        complete = finished & (solved | ~convex | spent)
        findings = findings._replace(enclosed=findings.enclosed & (solved | ~spent))
    return Survey(count, farther, basis, findings, complete), finished


def _is_redundant(direction: _Direction) -> Bool[Array, ""]:
    """Whether unknowns seem to offset each other, and the next probe is wide enough to tell."""
    return direction.flat & (direction.width >= 1) & (direction.stiffness > 0)

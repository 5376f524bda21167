"""How far a stress law is from convex over a range of slopes. It sets the cap and the default step.

Cut the range into equal parts, and let s_k be the slope of the chord of f over part k. Then

    nonconvexity = (1 - sqrt(min s / max s)) * min(1, minority / _FULL),
    minority = min(up, down) / (up + down),

where `up` sums the rises of s_k and `down` its falls. The first factor is how far the wave speed varies.
The second is 0 for a convex or concave law, and 1 once it bends both ways to a real extent.

Chords, unlike f' and the sign of f'', are continuous in the range even at a kink. A bend at the share x of
the range has the weight (x (1 - x))². So an overshoot by a share e adds about e⁴ to `minority` past an
inflection, and e² past a kink: the scheme's own overshoots do not turn the cap on. Any true non-convexity
still gives a cap that tends to zero with the cell size.
"""

import math

from ..._core import Floats
from ..._core.jit import leaf_kernel
from ..._flux.system.lookup import NODE, curvature_signs, state_at

_PARTS = 128  # finer detail of the law than this share of the range hardly moves a wave
_FULL = 0.01  # reached when a kink lies 3% inside the range, or the inflection of u³ lies 20% inside
_NARROW = 1e-6  # of the table's span: the measure fades out on narrower ranges, whose chords are noise


@leaf_kernel
def nonconvexity(table: Floats, lo: float, hi: float) -> float:
    """Return the measure, from 0 to 1, over the slopes [lo, hi]."""
    start = state_at(table, lo)
    convex, concave = curvature_signs(table, start.piece, state_at(table, hi).piece)
    if not (convex and concave):
        return 0.0
    up = down = most = previous = 0.0
    least, f_before = math.inf, start.f
    for k in range(_PARTS):
        f = state_at(table, lo + (hi - lo) * (k + 1) / _PARTS).f
        rise = max(f - f_before, 0.0)  # s_k times the width of a part
        bend = (rise - previous) * (k * (_PARTS - k)) ** 2
        up += max(bend, 0.0)
        down += max(-bend, 0.0)
        least, most = min(least, rise), max(most, rise)
        previous, f_before = rise, f
    if up == 0 or down == 0:
        return 0.0
    minority = min(up, down) / (up + down)
    fade = min((hi - lo) / (_NARROW * (table[len(table) - 1, NODE] - table[0, NODE])), 1.0)
    return (1 - math.sqrt(least / most)) * min(minority / _FULL, 1.0) * fade

"""The solution of ``f'' - k f' = rate q f`` that obeys one bound, carried across a mesh.

Only ``w = f'/f`` and the growth of ln f are kept. No step subtracts nearly equal numbers, so a
rate of 1e-83 keeps all its digits. ``f(x)/f(y)`` is the Laplace transform of the time from x to y.
"""

import dataclasses

import numpy as np

from theory._numerics.panels import LEFT, RUNNING, SLOPE, with_edge
from theory.diffusion._ends import Bound
from theory.diffusion._mesh import Mesh

# Terms of the power series in the rate; the last is 6^40/40!.
ORDER = 21
# The w of a solution that vanishes.
WALL = 1e150


def branch(k: np.ndarray, source: np.ndarray, sign: int) -> np.ndarray:
    """Return the root of ``w^2 - k w = source`` with the larger real part, or for -1 the other."""
    square = k**2 + 4 * source
    gap = np.sqrt(square if np.iscomplexobj(square) else np.maximum(square, 0))
    outer = (k + np.where(k < 0, -gap, gap)) / 2
    return np.where((k < 0) == (sign < 0), outer, -source / np.where(outer == 0, 1, outer))


def smooth_branch(k: np.ndarray, source: np.ndarray, half: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Correct a root `w` to the smooth solution of ``w' + w^2 - k w = source`` on steep panels."""
    shape, k, half = w.shape, np.broadcast_to(k, w.shape), np.broadcast_to(half, w.shape)
    w, k, source, half = (a.reshape(-1, shape[-1]) for a in (w.copy(), k, source, half))
    active = np.arange(len(w))
    for _ in range(14):
        now, lean = w[active], k[active]
        step = (now @ SLOPE / half[active] + now * (now - lean) - source[active]) / (2 * now - lean)
        w[active] = now - step
        active = active[np.abs(step[:, -1]) + np.abs(step[:, 0]) > 3e-14 * np.abs(now[:, 0])]
        if not active.size:
            break
    return w.reshape(shape)


def log1p(z: np.ndarray) -> np.ndarray:
    """Return ln(1 + z); NumPy's loses the digits of a small complex z."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


@dataclasses.dataclass(frozen=True, eq=False)
class _Transfer:
    """From a panel's left edge, f grows by ``exp(scale) (a + b w)`` and f' to that of ``c + d w``.

    The axes are the panel, the rate and the point. `excess` is a - 1, with all its digits, and
    `lifted` is `scale` less the rise of ln s.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    excess: np.ndarray
    scale: np.ndarray
    lifted: np.ndarray


def _gentle(
    k: np.ndarray, log_q: np.ndarray, half: np.ndarray, rates: np.ndarray, points: slice
) -> _Transfer:
    unit = float(np.abs(rates).max()) or 1.0
    log_s = k @ RUNNING * half
    s = np.exp(log_s)
    resist, mass = s[:, :-1] * half, np.exp(log_q - log_s[:, :-1] + np.log(unit)) * half
    # Two solutions at once: one starts level, and one from zero with a slope of one.
    values = [np.stack([np.ones_like(s), resist @ RUNNING])]
    fluxes = [np.stack([np.zeros_like(s), np.ones_like(s)])]
    for _ in range(ORDER):
        fluxes.append((mass * values[-1][..., :-1]) @ RUNNING)
        values.append((resist * fluxes[-1][..., :-1]) @ RUNNING)
    values[0][0] = 0
    terms = np.stack([np.stack(values, axis=-1), np.stack(fluxes, axis=-1) * s[..., None]])
    terms = terms[..., points, :]
    # Subnormal numbers are slow, and these are far below the terms before them.
    terms[..., 2:][np.abs(terms[..., 2:]) < 1e-200] = 0
    powers = np.ascontiguousarray((rates / unit) ** np.arange(ORDER + 1)[:, None])
    sums = (terms.reshape(-1, ORDER + 1) @ powers.view(float)).view(rates.dtype)
    (excess, b), (c, d) = sums.reshape(*terms.shape[:-1], -1).swapaxes(-1, -2)
    rise = log_s[:, None, points]
    return _Transfer(1 + excess, b, c, d, excess, np.zeros_like(rise), -rise)


def _steep(
    k: np.ndarray, log_q: np.ndarray, half: np.ndarray, rates: np.ndarray, points: slice
) -> _Transfer:
    k, half, source = k[:, None], half[:, None], rates[:, None] * np.exp(log_q)[:, None]
    up, down = (smooth_branch(k, source, half, branch(k, source, sign)) for sign in (1, -1))
    running = RUNNING[:, points]
    fade = np.exp((down - up) @ running * half)
    # Where w is nearly k, the equation gives their difference.
    above = np.where(k > 0, (source - up @ SLOPE / half) / np.where(k > 0, up, 1), up - k)
    scale, lifted = up @ running * half, above @ running * half
    up0, down0 = (up @ LEFT)[..., None], (down @ LEFT)[..., None]
    up, down, gap = with_edge(up)[..., points], with_edge(down)[..., points], up0 - down0
    return _Transfer(
        (up0 * fade - down0) / gap,
        (1 - fade) / gap,
        (up0 / gap) * down * fade - (down0 / gap) * up,
        (up - down * fade) / gap,
        up0 * (fade - 1) / gap,
        scale,
        lifted,
    )


def _entry(mesh: Mesh, bound: Bound, rates: np.ndarray) -> np.ndarray:
    """Return w at the first edge, from the power law that holds beyond it."""
    tail = bound.tail
    if tail is None and not mesh.cut[0]:
        return np.full_like(rates, WALL)
    k, q_slope = mesh.k[0] @ LEFT, mesh.log_q[0] @ SLOPE @ LEFT / mesh.half[0]
    if tail is None or mesh.cut[0]:
        lean = k - q_slope / 2
    elif bound.keeps:
        lean = tail.scale_rate if tail.steady else k
    else:
        lean = -tail.speed_rate if tail.steady else k - q_slope
    return branch(np.asarray(lean), rates * np.exp(mesh.log_q[0] @ LEFT), 1)


class Sweep:
    """The solution from the first edge of `mesh`, for each of the `rates`.

    `w` is at the edges and `growth` across the panels, with the rates in the second axis. The
    values at the nodes are there only if `inside` is set.
    """

    def __init__(self, mesh: Mesh, bound: Bound, rates: np.ndarray, inside: bool = False) -> None:
        self.mesh, points = mesh, slice(None) if inside else slice(-1, None)
        self._parts = [
            (
                chosen,
                method(mesh.k[chosen], mesh.log_q[chosen], mesh.half[chosen, None], rates, points),
            )
            for chosen, method in ((~mesh.steep, _gentle), (mesh.steep, _steep))
            if chosen.any()
        ]
        across = np.empty((7, len(mesh.k), len(rates)), rates.dtype)
        for chosen, part in self._parts:
            for row, values in zip(across, vars(part).values(), strict=True):
                row[chosen] = values[..., -1]
        a, b, c, d, excess, scale, lifted = across
        self._steps = across[:4].swapaxes(0, 1)
        self.w = w = np.empty((len(a) + 1, len(rates)), rates.dtype)
        w[0] = _entry(mesh, bound, rates)
        with np.errstate(all="ignore"):
            for j in range(len(a)):
                w[j + 1] = (c[j] + d[j] * w[j]) / (a[j] + b[j] * w[j])
            factor, change = a + b * w[:-1], excess + b * w[:-1]
            # With real rates, where f changes its sign; `growth` is then that of its size.
            self.crosses = factor.real < 0
            size = factor if np.iscomplexobj(factor) else np.abs(factor)
            log = np.where(np.abs(change) < 0.5, log1p(change), np.log(size))
        self.growth, self.lifted = scale + log, lifted + log

    def at_nodes(self, name: str) -> np.ndarray:
        """Return "w", or since each panel's left edge "decay", "growth" or "lifted".

        Those are 1/f, ln f and ln|f/s|.
        """
        found = np.empty((*self.growth.shape, len(LEFT)), self.w.dtype)
        for chosen, part in self._parts:
            w = self.w[:-1][chosen, :, None]
            value = part.a + part.b * w
            if name == "w":
                value = (part.c + part.d * w) / value
            elif name == "decay":
                value = np.exp(-part.scale) / value
            elif name == "growth":
                value = part.scale + np.log(value)
            else:
                value = part.lifted + np.log(np.abs(value))
            found[chosen] = value[..., :-1]
        return found

    def forgets(self, edge: int) -> bool:
        """Tell whether, by this edge, it no longer matters where the mesh was cut off.

        Whatever lies beyond the cut acts as something between a mirror and an absorbing wall.
        """
        if not self.mesh.cut[0]:
            return True
        w = np.outer([0, WALL], np.ones_like(self.w[0]))
        with np.errstate(all="ignore"):
            for a, b, c, d in self._steps[:edge]:
                w = (c + d * w) / (a + b * w)
        return bool((np.abs(w - self.w[edge]) <= 1e-13 * np.abs(self.w[edge])).all())

"""Random chains and diffusions, with some numbers left as symbols."""

import dataclasses

import sympy as sp
from hypothesis import strategies as st

from theory import BirthDeath, Diffusion

n, x = sp.symbols("n x")
R = sp.Rational


@dataclasses.dataclass
class Case:
    model: object
    values: dict
    exact: tuple  # the two rates, and the top or the support, with the values put in


class Numbers:
    """Draws numbers, and turns some of them into symbols."""

    def __init__(self, pick):
        self.pick, self.values = pick, {}
        self.share = pick.choice([0, 0.4, 0.4, 0.8])
        self.declared = pick.random() < 0.3

    def __call__(self, *choices):
        value = R(self.pick.choice(choices))
        if len(self.values) == 3 or self.pick.random() >= self.share:
            return value
        options = {"positive": True} if self.declared and value > 0 else {}
        symbol = sp.Symbol("abc"[len(self.values)], **options)
        self.values[symbol] = value
        return symbol

    def case(self, model, *parts):
        used = {s: v for s, v in self.values.items() if s.name in model._parameters()}
        exact = tuple(sp.sympify(part).subs(self.values) for part in parts)
        return Case(model, used, exact)


def _factor(pick, number, m):
    """A factor of a rate in the state m, positive unless chance has it otherwise."""
    return pick.choice(
        [
            lambda: m + number("1/2", 1, 2, 3, "7/3"),
            lambda: m + number("1/2", 1, 2, "-1/2", -3),
            lambda: (m + number(1, 2, "3/2")) ** 2,
            lambda: 1 + number("1/10", "1/3", 1, 0) * m,
            lambda: m**2 - number(1, 2, 3, 5) * m + number(3, 7),
            lambda: (m - R(9, 4)) * (m - number("5/2", "11/4")),
            lambda: m**3 + m + number(1, 4),
            lambda: 1 / (m + number(1, 2, "1/2")),
            lambda: number(6, 7, 10, 14) - m,
            lambda: 1 + 3 * 2 ** (-sp.floor(m / number(3, 5, 7))),
            lambda: 1 / sp.ceiling((m + 1) * number("1/3", "1/10", "1/49")) ** 2,
            lambda: sp.Piecewise((2, m < number(3, "9/2")), (1, True)) ** (-1 - sp.floor(m / 9)),
            lambda: sp.Piecewise((1, m * number("1/10", "1/3") <= R(7, 10)), (R(1, 2), True)),
            lambda: sp.Max(number(4, 9) - m, number(0, 1)),
            lambda: 1 + sp.floor(m / 2) - sp.floor(m / 3),
        ][: pick.choice([9, 9, 15])]
    )()


def chain(pick):
    number = Numbers(pick)
    birth, death, top = number("1/4", "1/2", 1, 2, 3), n, sp.oo
    for _ in range(pick.randint(0, 2)):
        birth *= _factor(pick, number, n)
    for _ in range(pick.randint(0, 2)):
        death *= _factor(pick, number, n - 1)
    if pick.random() < 0.25:
        shared = _factor(pick, number, n)
        birth, death = birth * shared, death * shared.subs(n, n - 1)
    ending = pick.random()
    if ending < 0.35:
        size = number(1, 2, 5, 7, 12)
        birth *= pick.choice([size - n, 1 - n / size, (size - n) ** 2])
        if ending < 0.2:
            death *= size - n + number(1, 1, 2, "3/2")
    elif ending < 0.5:
        top = number(1, 3, 8)
    if pick.random() < 0.3:
        birth, death = sp.expand(birth), sp.expand(death)
    return number.case(BirthDeath(birth, death, n, top=top), birth, death, top)


def diffusion(pick):
    number = Numbers(pick)
    kind = pick.choice(["bounded", "bounded", "half", "half", "mirrored", "line"])
    if kind == "bounded":
        low, high = pick.choice([0, 0, -1]), number(1, 2, "1/2")
        y, w = x - low, high - x
        variance = pick.choice(
            [y * w, y * w, y * w * (1 + number(2, "1/2") * y * w), y, 1, y**2 * w]
        )
        drift = number("1/4", "1/2", 1, 2, 0) * w - number("1/4", "1/2", 1, 3) * y
        drift += pick.choice([0, 0, y * w, y * w * (w - y)]) * number(-2, 1, 3)
    elif kind == "line":
        low, high, y = -sp.oo, sp.oo, x
        variance = pick.choice(
            [1, 1, 1 + x**2, x**2 + x + number(1, 2), 2 + sp.cos(x) / (1 + x**2)]
        )
        drift = number(0, 1, -2) - number("1/4", "1/2", 1, 2, -1) * x
        drift -= pick.choice([0, 0, x**3, x / (1 + x**2)])
    else:
        end, side = pick.choice([0, 0, 1, -2]), 1 if kind == "half" else -1
        low, high = sorted([end, side * sp.oo])
        y = side * (x - end)
        variance = pick.choice(
            [1, y, y, y**2, y * (y + number(1, 3)), y * (1 + y) ** 2, y / (1 + y)]
        )
        drift = number("1/4", "1/2", 1, 2, 0) - number("1/4", "1/2", 1, 2, "-1/4") * y
        drift = side * (drift - pick.choice([0, 0, y**2, -y / (1 + y), y**2 / (2 + y)]))
    drift += pick.choice(
        [0] * 15
        + [
            sp.Piecewise((1, y < R(1, 4)), (0, True)),
            -sp.sign(y - R(1, 3)) / 2,
            sp.Min(y, R(1, 4)) / (1 + y**2),
        ]
    )
    variance *= number("1/2", 1, 2)
    if pick.random() < 0.3:
        drift, variance = sp.expand(drift), sp.expand(variance)
    model = Diffusion(drift, variance, x, support=(low, high))
    return number.case(model, drift, variance, sp.Tuple(low, high))


chains = st.randoms(use_true_random=True).map(chain)
diffusions = st.randoms(use_true_random=True).map(diffusion)

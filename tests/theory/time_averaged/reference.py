"""Long runs and the closure, computed apart from this package, at mu=0.6 and tau=8."""

from typing import NamedTuple

import theory


class Point(NamedTuple):
    S: int
    K: float
    sigma_e: float
    closure_beta: float
    beta: float  # by maximum likelihood, to 0.01
    alpha: float  # this and the rest to about 5%
    d: float
    evenness: float

    @property
    def model(self):
        return theory.TimeAveragedNeutral(S=self.S, K=self.K, mu=0.6, sigma_e=self.sigma_e, tau=8)


POINTS = [
    Point(200, 2e6, 0.1, 1.592, 1.587, 103, 0.003419, 0.01094),
    Point(100, 2e6, 0.02, 1.9589, 1.921, 2759, 0.0002003, 0.04462),
    Point(1600, 2e6, 0.02, 4.4, 4.407, 3008, 0.0006794, 0.2573),
    Point(400, 2e6, 0.04, 2.0264, 1.987, 718.2, 0.0008247, 0.02547),
    Point(1600, 2e6, 0.04, 2.5938, 2.582, 752.1, 0.001262, 0.09706),
    Point(100, 2e6, 0.08, 1.5131, 1.531, 158.5, 0.002008, 0.01816),
    Point(1600, 2e6, 0.08, 2.0652, 2.048, 183.1, 0.003434, 0.01502),
    Point(6400, 2e6, 0.08, 2.5974, 2.625, 192.7, 0.005058, 0.09122),
    Point(100, 1e6, 0.02, 2.1949, 2.153, 2876, 0.0002405, 0.07017),
    Point(1600, 16e6, 0.02, 2.2662, 2.236, 2934, 0.0002528, 0.04025),
    Point(400, 4e6, 0.04, 1.8772, 1.842, 697.8, 0.0007236, 0.01454),
    Point(100, 1e6, 0.08, 1.5847, 1.592, 161.7, 0.002196, 0.02068),
    Point(1600, 16e6, 0.08, 1.7458, 1.722, 168, 0.002577, 0.002494),
    Point(6400, 64e6, 0.08, 1.7917, 1.763, 171.9, 0.002663, 0.00101),
]
FIG1 = POINTS[0].model

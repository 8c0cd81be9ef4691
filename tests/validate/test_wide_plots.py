import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import validate
from theory import Diffusion


def test_a_density_over_many_decades_is_drawn_whole():
    x = sp.Symbol("x", positive=True)
    law = Diffusion(0.02 - x, x, x).sad()
    (line,) = validate.plot_sad(law, Figure().subplots(), logx=True, span=(1e-40, 1)).lines
    assert np.allclose(line.get_xdata()[[0, -1]], [1e-40, 1], atol=0)
    assert not np.ma.is_masked(line.get_ydata())

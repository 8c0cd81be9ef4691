"""The figures of Leibovich et al. 2022.

The paper colours its diagrams by simulation, at 6e8 events a cell. So does ``full``; the quick
versions use the product closure instead.
"""

from validate.figures.island._main import fig2, fig3, fig4
from validate.figures.island._supplement import si1, si2, si3, si4, si5, si6, si7, si8

FIGURES = {f.__name__: f for f in (fig2, fig3, fig4, si1, si2, si3, si4, si5, si6, si7, si8)}

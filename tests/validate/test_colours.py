"""Colours that appear together stay apart for a colour-blind reader."""

import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb

import validate
from validate._style import COLOURS, GREY, REGIONS, panels
from validate.figures._drawing import shades

# Machado, Oliveira and Fernandes (2009), at full severity. They act on linear RGB.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [
        [0.152286, 1.052583, -0.204868],
        [0.114503, 0.786281, 0.099216],
        [-0.003882, -0.048116, 1.051998],
    ],
    "deuteranopia": [
        [0.367322, 0.860646, -0.227968],
        [0.280085, 0.672501, 0.047413],
        [-0.011820, 0.042940, 0.968881],
    ],
    "tritanopia": [
        [1.255528, -0.076749, -0.178779],
        [-0.078411, 0.930809, 0.147602],
        [0.004733, 0.691367, 0.303900],
    ],
}
XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
# In CIELAB, where black and white are 100 apart.
APART = 15


def seen(colour, vision):
    """Return a colour in CIELAB, as it looks with this vision."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = XYZ @ np.clip(VISIONS[vision] @ linear, 0, 1) / XYZ.sum(axis=1)
    x, y, z = np.where(xyz > (6 / 29) ** 3, np.cbrt(xyz), xyz * 841 / 108 + 4 / 29)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def nearest(colours, vision):
    points = [seen(colour, vision) for colour in colours]
    return min(np.linalg.norm(a - b) for a, b in itertools.combinations(points, 2))


@pytest.mark.parametrize(
    "palette",
    [(*COLOURS, "0.55"), (*REGIONS, GREY), shades(5)[1:], shades(6)[1:]],
    ids=["lines and a run's grey", "regions and undecided", "five shades", "six shades"],
)
def test_a_palette_is_distinct_with_every_vision(palette):
    for vision in VISIONS:
        assert nearest([*palette, "white", "black"], vision) > APART, vision


@pytest.mark.parametrize(
    ("pair", "vision"),
    [
        (("#FF7F0E", "#2CA02C"), "protanopia"),
        (("#CC79A7", "#999999"), "deuteranopia"),
        (("#44BB99", "#56B4E9"), "tritanopia"),
    ],
)
def test_the_measure_fails_a_pair_that_only_normal_vision_separates(pair, vision):
    assert nearest(pair, vision) < APART < nearest(pair, "normal") / 2


def test_regions_beyond_the_palette_are_hatched():
    names = np.array([f"r{k:02}" for k in range(20)]).reshape(4, 5)
    _, (ax,) = panels()
    validate.plot_phase_diagram(xr.DataArray(names, {"x": range(4), "y": range(5)}), ax)
    looks = {(area.get_facecolor(), area.get_hatch()) for area in ax.get_legend().legend_handles}
    assert len(looks) == names.size
    first, *others = ax.collections[1:]
    assert len(others) == names.size - len(REGIONS) - 1
    x, y = np.unravel_index(len(REGIONS), names.shape)
    assert first.get_hatch()
    assert [cell.contains_point((x, y)) for cell in first.get_paths()] == [True]

"""Figures draw the dataset's numbers, in mm, °C and kPa, on the axes that they are given."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import disc, max_difference

import mol_hotpress as hp


def test_the_press_chart(paper_run):
    ax = Figure().add_subplot()
    assert hp.figures.press_cycle(paper_run, ax) is ax
    platen, core = ax.lines
    right = ax.figure.axes[1]
    assert platen.get_xydata()[-2:].tolist() == [[72, 160], [400, 160]]
    assert (
        max_difference(np.interp(paper_run.time, *core.get_data()), paper_run.core_temperature)
        < 0.1
    )
    assert right.lines[0].get_ydata()[-1] == (paper_run.core_gas_pressure[-1] - 101325) / 1e3
    assert (ax.get_ylabel(), right.get_ylabel()) == (
        "Temperature (°C)",
        "Core gauge pressure (kPa)",
    )


@pytest.mark.parametrize(
    ("draw", "at", "line", "along"),
    [
        ("thickness_profiles", "centre", {"r": 0}, "z"),
        ("thickness_profiles", "edge", {"r": -1}, "z"),
        ("plane_profiles", "mid-plane", {"z": 0}, "r"),
        ("plane_profiles", "platen", {"z": -1}, "r"),
    ],
)
def test_profiles(draw, at, line, along, paper_run):
    ax = getattr(hp.figures, draw)(paper_run, "gas_pressure", at, [200], ax=Figure().add_subplot())
    x, y = ax.lines[0].get_data()
    assert max_difference(x, 1e3 * paper_run[along]) < 1e-12
    assert max_difference(y, paper_run.gas_pressure.sel(time=200).isel(line) / 1e3) < 1e-12
    assert ax.get_xlabel().endswith("(mm)")
    assert ax.get_ylabel().endswith("(kPa)")


@pytest.mark.parametrize("draw", ["isotherms", "moisture_surface"])
def test_sections_of_the_papers_case_are_at_200_s(draw, paper_run):
    ax = getattr(hp.figures, draw)(paper_run)
    assert ax.get_title().endswith("at 200 s")
    pyplot.close(ax.figure)


def test_a_figure_that_does_not_fit_the_shape_says_so(slab_run, disc_run):
    with pytest.raises(hp.InputError, match="slab has no edge"):
        hp.figures.isotherms(slab_run)
    with pytest.raises(hp.InputError, match="Only a rectangle"):
        hp.figures.plan_view(disc_run)


@pytest.mark.parametrize("title", ["$x_", r"$\frac{$ at 5$", r"a\$b\$"])
def test_a_title_is_never_mathematics(title):
    ax = hp.figures.press_cycle(hp.simulate(disc({"title": title})), Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert ax.title._preprocess_math(ax.get_title()) == (title, False)

"""Code is compiled from the source as it stands."""

import pytest
from support import python

KERNEL = (
    "from mol_hotpress.jit.compilation import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
)


ROUTINE = """
import numpy
from mol_hotpress.jit.routines import bind, compiled

@compiled
def fill(x, out):
    out[0] = 2 * x

def twice(x):
    bind(fill, out := numpy.zeros(1, int))(x)
    return out[0]
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", [KERNEL, ROUTINE], ids=["kernel", "routine"])
def test_the_cache_follows_all_that_a_kernel_inlines(source, tmp_path):
    inlined = "from mol_hotpress.jit.compilation import inlined\nimport constants\n\n@inlined\n"
    files = {
        "constants": "FACTOR = 2\n",
        "laws": f"{inlined}def law(x):\n    return constants.FACTOR * x\n",
        "mine": "from laws import law\n" + source.replace("2 * x", "law(x)"),
    }
    found = []
    for name, old, new in (
        ("mine", "", ""),
        ("laws", "* x", "* x + 10"),
        ("constants", "2", "100"),
    ):
        files[name] = files[name].replace(old, new)
        for module, text in files.items():
            if module == name or not found:
                (tmp_path / f"{module}.py").write_text(text)
        found.append(int(python("import mine; print(mine.twice(21))", cwd=tmp_path)))
    assert found == [42, 52, 2110]


@pytest.mark.slow
def test_the_process_that_compiles_gets_the_same_bits_as_later_ones(tmp_path):
    code = (
        "import mol_hotpress as hp\n"
        "mesh = {'mesh.thickness_elements': 5, 'mesh.plane_elements': 4}\n"
        "for name in 'steam_board', 'continuous_line', 'thick_cooled', 'laboratory_panel':\n"
        "    print(hp.simulate(hp.load_case(name, mesh)).temperature.values.sum().hex())"
    )
    first, later = (python(code, env={"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in "12")
    assert first == later

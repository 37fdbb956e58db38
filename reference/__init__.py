"""A second solver of the equations in ``docs/model.md``, which imports nothing from the package.

It has cell-centred finite volumes in place of finite elements, and SciPy's BDF in place of CVODE.
It gave the expected values in ``tests/reference/``, and ``make reference`` finds them again. It
reads only what those cases need: bare numbers in SI units, equal platens, and no rectangle.
"""

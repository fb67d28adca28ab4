from importlib import import_module

import pytest

from bio2if.aliases import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_keeps_its_path(old):
    assert import_module(old) is import_module(MOVED[old])


def test_released_imports():
    from bio2if.export.tabulated import tabulated
    from bio2if.fitting.automatic import Method, Progress
    from bio2if.terminal import progress_bar

    from bio2if.fitting import automatic, paper

    assert automatic.reduce is import_module("bio2if").reduce
    assert all(map(callable, (tabulated, paper.fit_structure, progress_bar, Method, Progress)))

import pytest

from estimation.files.observations import read_observations
from estimation.kinds.registry import KINDS
from estimation.kinds.tools.template_files import template_file
from tests.analysing import analyse, codes


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.reads_files])
def test_a_template_meets_its_kinds_needs_and_runs_by_itself(name):
    content = template_file(name)
    found = read_observations(content)
    sensors = found.rows["sensor"].n_unique() if "sensor" in found.rows.columns else 0
    assert KINDS[name].needs.met_by(set(found.rows.columns), sensors)
    assert (found.warnings, found.left_out.height) == ([], 0)
    assert not codes(analyse(name, content, draw=False)) & {"errors_estimated", "rows_left_out"}

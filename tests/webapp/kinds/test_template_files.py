import pytest

from tests.analysing import analyse, codes
from webapp.kinds.registry import KINDS
from webapp.kinds.template_files import template_file
from webapp.tables.observations import read_observations


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.reads_files])
def test_a_template_meets_its_kinds_needs_and_runs_by_itself(name):
    content = template_file(name)
    found = read_observations(content)
    sensors = found.rows["sensor"].n_unique() if "sensor" in found.rows.columns else 0
    assert KINDS[name].needs.met_by(set(found.rows.columns), sensors)
    assert (found.notices, found.left_out.height) == ([], 0)
    assert not codes(analyse(name, content, draw=False)) & {"errors_estimated", "rows_left_out"}

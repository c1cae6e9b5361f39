import inspect

import pytest

from docs import reference

FUNCTIONS = {
    name: thing
    for name, thing in reference.public_things()
    if name.count(".") == 1 and inspect.isfunction(thing)
}


def test_the_reference_page_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run `make reference`"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_each_of_its_parameters(name):
    listed = reference.entries(reference.sections(FUNCTIONS[name]).get("Parameters", ""))
    documented = {each.strip(" *") for names, _, text in listed if text for each in names.split(",")}
    assert documented == {each for each in inspect.signature(FUNCTIONS[name]).parameters if each[0] != "_"}

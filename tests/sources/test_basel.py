import pytest

from opbayes.basel import BASEL_CELLS, basel_cell, basel_name, cell_key


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        (" trading AND sales", "Trading & Sales"),
        ("T&S", "Trading & Sales"),
        ("BL3", "Retail Banking"),
        ("RBr", "Retail Brokerage"),
        ("clients products and business practices", "Clients, Products & Business Practices"),
        ("EL07", "Execution, Delivery & Process Management"),
        ("BL9", None),
        ("Retail", None),
    ],
)
def test_names_and_abbreviations(spelling, name):
    assert basel_name(spelling) == name


def test_the_56_cells_are_distinct_and_each_has_one_key():
    assert len({cell_key(name) for name in BASEL_CELLS}) == 56
    assert cell_key("EF / rb") == cell_key("Retail  Banking / External fraud")
    assert cell_key("a / b") != cell_key("b / a")


def test_a_lone_abbreviation_is_not_taken_for_a_business_line():
    assert basel_cell("AM") == (None, None)
    assert basel_cell("AM / IF") == ("Asset Management", "Internal Fraud")
    assert basel_cell("Zürich / external fraud") == (None, "External Fraud")

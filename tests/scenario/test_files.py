from biofilm_abm.scenario.files import parse_toml


def test_an_inline_table_may_span_lines():
    text = "stoichiometry = {\n  glucose = -2,  # taken up\n  acetate = 1,\n}\n"
    assert parse_toml(text) == {"stoichiometry": {"glucose": -2, "acetate": 1}}

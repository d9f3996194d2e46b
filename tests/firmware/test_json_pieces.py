import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.on_bench import OnBench

LEAVES = st.none() | st.booleans() | st.integers() | st.text(',"{}\\é ', max_size=9) | st.lists(st.integers(0, 9999))
RECORDS = st.recursive(LEAVES, lambda inner: st.dictionaries(st.text(',"ab', max_size=3), inner), max_leaves=12)


@pytest.fixture(scope="module")
def pieces():
    with OnBench() as board:
        return board.load("firmware.json_pieces").pieces


@given(st.dictionaries(st.text(',"ab', max_size=3), RECORDS))
def test_the_pieces_add_up_to_the_record(pieces, record):
    assert json.loads(b"".join(pieces(record))) == record


def test_a_long_record_has_no_long_piece(pieces):
    columns = {f"column {k}": [12345] * 20 for k in range(8)}
    assert max(map(len, pieces({"job": {"estimate": columns, "request": columns}}))) < 400

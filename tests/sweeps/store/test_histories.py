import pytest

from tests.sweeps.store.histories import History, LongTimeHistory, run_histories


@pytest.mark.parametrize("machine", [History, LongTimeHistory])
def test_any_history(machine):
    run_histories(machine, histories=3, steps=12)

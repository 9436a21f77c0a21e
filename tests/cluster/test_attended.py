import operator
from functools import partial

import pytest

import cluster


def fit():
    return None


@pytest.fixture(scope="module", params=["threads", "processes"])
def client(request):
    with cluster.connect(request.param, 1) as connected:
        yield connected


def test_every_task_reports_once(client):
    found, tasks = [], (partial(operator.neg, i) for i in range(30))
    cluster.run_tasks(client, tasks, found.append, name="all", check=fit)
    assert sorted(found) == list(range(-29, 1))


def test_the_error_of_a_task_ends_the_run(client):
    with pytest.raises(ZeroDivisionError):
        cluster.run_tasks(client, [partial(divmod, 1, 0)], print, name="failing", check=fit)

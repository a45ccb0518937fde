"""examples/server.py under gunicorn and uWSGI, on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import pandas as pd
import pytest

import cora_train


def send(connection, path, body=None):
    method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
    connection.request(method, path, text, {"Content-Type": "application/json"})
    response = connection.getresponse()
    return response.status, json.load(response)


@pytest.mark.slow
def test_two_workers_share_the_tickets_and_the_budget(example):
    pytest.importorskip("flask"), pytest.importorskip("gunicorn")
    folder = example.parent
    users = pd.read_csv(folder / "playbacks.csv").head(60).to_dict("records")

    def post(path, body):
        return send(HTTPConnection(*address, timeout=120), path, body)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, number = listener.getsockname(), listener.fileno()
        command = [sys.executable, "-m", "gunicorn", "--workers=2", f"--bind=fd://{number}"]
        command += ["--timeout=120", "--access-logfile=calls", "--access-logformat=%(p)s"]
        server = subprocess.Popen(
            [*command, "server:create_app('ooqra')"], cwd=folder, pass_fds=[number]
        )
    try:
        # A request that is not finished holds one worker, so the next must go to the other.
        (held := HTTPConnection(*address, timeout=120)).connect()
        first = post("/allocate", users[0])[1]
        answer = {"ticket": first["ticket"], "complained": True}
        assert send(held, "/feedback", answer) == (200, {"counted": True})
        with ThreadPoolExecutor(4) as pool:
            rest = [body for _, body in pool.map(post, ["/allocate"] * 59, users[1:])]
        for bad in answer, {"ticket": "x"}, []:
            assert post("/feedback", bad)[0] == 400
    finally:
        server.terminate()
        server.wait(60)
    assert len(set((folder / "calls").read_text().split())) == 2
    assert len({each["ticket"] for each in (first, *rest)}) == 60
    table = cora_train.audit(folder / "live.db").table
    assert (table.users.sum(), table.answers.sum()) == (60, 1)
    given = sum(each["bandwidth_mbps"] for each in (first, *rest))
    assert (table.users * table.spend).sum() == pytest.approx(given)


@pytest.mark.slow
@pytest.mark.parametrize("then", ["", "application.test_client().get('/status')"])
def test_uwsgi_loses_nothing_although_it_forks_in_c(example, line, then):
    """It loads the application once. With `then`, that has a connection open at the fork."""
    pytest.importorskip("flask")
    if not (uwsgi := shutil.which("uwsgi", path=Path(sys.executable).parent)):
        pytest.skip("uWSGI is not installed; `pip install uwsgi` needs a C compiler")
    folder = example.parent
    (folder / "wsgi.py").write_text(
        f"import server\napplication = server.create_app('ooqra')\n{then}"
    )
    users = pd.read_csv(folder / "playbacks.csv").head(150).to_dict("records")

    def visit(i):
        user = users[i // 2] | {"request_id": i // 2, "user_id": i // 6}  # Each is sent twice.
        ticket = send(HTTPConnection(*address, timeout=60), "/allocate", user)[1]["ticket"]
        answer = {"ticket": ticket, "complained": False}
        assert send(HTTPConnection(*address, timeout=60), "/feedback", answer)[1]["counted"]
        return ticket

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, number = listener.getsockname(), listener.fileno()
        command = [uwsgi, f"--http-socket=fd://{number}", "--master", "--processes=2"]
        command += ["--die-on-term", "--disable-logging", "-H", sys.prefix, "--module=wsgi"]
        server = subprocess.Popen(command, cwd=folder, pass_fds=[number])
    try:
        with ThreadPoolExecutor(4) as pool:
            tickets = list(pool.map(visit, range(300)))
        assert send(HTTPConnection(*address, timeout=60), "/status")[1]["users"] == 150
        mark, served = folder / "live.db-keeper", time.time()
        line.until(lambda: mark.stat().st_mtime > served)  # Only a keeper can do this now.
    finally:
        server.terminate()
        server.wait(60)
    assert tickets[::2] == tickets[1::2]
    result = cora_train.audit(folder / "live.db")
    assert sorted(result.log.ticket) == sorted(set(tickets))
    assert (result.table.users.sum(), result.table.distinct_users.sum()) == (150, 50)

"""An allocator behind Flask. Its workers share one journal, and so one budget and one quota.

pip install flask gunicorn
gunicorn --chdir examples --workers 2 --timeout 120 --bind 127.0.0.1:8000 'server:create_app()'

It has no authentication, so keep it on loopback or behind your own gateway.
"""

import logging

from flask import Flask, request

from cora_agents import Allocator


def create_app(agent="adaptive"):
    logging.basicConfig(format="%(asctime)s %(process)d %(levelname)s %(message)s", level="INFO")
    app = Flask(__name__)
    # The first worker makes the journal, and the others join it. An edit holds after a restart.
    allocator = Allocator.from_scenario(
        "scenario.toml",
        agent=agent,
        journal="live.db",
        holdout=0.1,
        pilot=0.05,
        unknown="serve",
        max_credit=500,
        quota=1e6,
        period=3600,
    )

    def body():
        if not isinstance(fields := request.get_json(), dict):
            raise ValueError("send a JSON object")
        return fields

    @app.post("/allocate")
    def allocate():
        """The user's features. With a `request_id`, this call and its feedback can be retried."""
        user = body()
        ids = {name: user.pop(name, None) for name in ("request_id", "user_id")}
        amounts, ticket = allocator.allocate(user, **ids)
        return {"bandwidth_mbps": amounts[0], "ticket": ticket}

    @app.post("/feedback")
    def feedback():
        return {"counted": allocator.feedback(body().get("ticket"), body().get("complained"))}

    @app.get("/status")
    def status():
        return allocator.status()

    @app.errorhandler(ValueError)
    def refuse(error):
        return {"error": str(error)}, 400

    @app.errorhandler(OSError)
    def ask_to_retry(error):
        """A full disk, or a frozen worker. The call is not on record."""
        app.logger.error("%s", error)
        return {"error": "the journal cannot be written now"}, 503

    return app

"""The page's process. It takes its `WebConfig` on standard input, and ends when that closes."""

import json
import logging
import os
import sys

from firmware_agent.errors import OutputError
from firmware_agent.web.config import READY, WebConfig

NICE = 10


def main() -> None:
    os.setpriority(os.PRIO_PROCESS, 0, max(NICE, os.getpriority(os.PRIO_PROCESS, 0)))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    web = WebConfig(**json.loads(sys.stdin.readline()))
    from firmware_agent.web import server
    from firmware_agent.web.app import make_app

    app = make_app(web)
    try:
        config = server.listening(web)
    except OutputError as error:
        print(f"{error}; change that in [page]", flush=True)
        return
    mark = "<6>" if "JOURNAL_STREAM" in os.environ else ""  # or the journal takes it for an error
    logging.basicConfig(level=logging.INFO, format=f"{mark}%(message)s")
    print(READY, flush=True)
    server.run(app, config, until=_the_agent_ends)


def _the_agent_ends() -> None:
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    main()

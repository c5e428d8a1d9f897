"""The process that a background `Worker` starts. Its first message is the job."""

from typing import cast

from bci_synth.core.job import Job
from bci_synth.loop.workers.link import Closed, link_to_parent
from bci_synth.loop.workers.worker import Advanced, attempt


def serve() -> None:
    link = link_to_parent()
    job = link.inbox.get()
    while not isinstance(job, Closed):
        messages = [link.inbox.get(), *link.receive()]
        if isinstance(messages[-1], Closed):
            return
        for answer in attempt(cast(Job, job), messages, lambda *now: link.send(Advanced(*now))):
            link.send(answer)


if __name__ == "__main__":
    serve()

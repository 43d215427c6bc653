"""A DSP node's commands: checked, stamped, made safe, and only then answered."""

import logging
import time
from collections import deque

from beamformer import InputError
from mimobeam.nodes.dsp.session import Session
from mimobeam.nodes.dsp.warm_up import warm_up_methods
from mimobeam.settings.beam_warnings import beam_warnings
from mimobeam.settings.overrides import steps
from mimobeam.settings.steering import spelt_out, steered
from mimobeam.support.rate_limit import TokenBucket
from mimobeam.wire.codec import MalformedError, Rejects, unpack_versioned
from mimobeam.wire.control import MAX_COMMAND_BYTES, Command, Reply, Request
from mimobeam.wire.publisher import Publisher
from mimobeam.wire.receiver import Receiver

log = logging.getLogger("mimobeam")

COMMANDS_PER_S = 10
BURST = 20

_CONFIRM_S = 2.0


class Steering:
    """Takes requests from the publisher, and applies them between the steps of a session."""

    def __init__(self, publisher: Publisher, receiver: Receiver, enabled: bool) -> None:
        if enabled and publisher.open_to_all:
            raise InputError(
                f"--control at {publisher.address} would let anyone steer: beyond loopback it "
                "needs --keys FOLDER (`mimobeam keys` makes them), and --insecure is not enough"
            )
        self._publisher, self._receiver, self._enabled = publisher, receiver, enabled
        self._waiting: deque[tuple[Request, float]] = deque()  # each with its deadline
        self._limit = TokenBucket(COMMANDS_PER_S, BURST)
        self._rejects = Rejects()
        publisher.on_request = self._admit

    def serve(self, session: Session | None) -> None:
        """Answer what has come. Without a session that can be steered, requests wait a while."""
        while self._waiting:
            request, deadline = self._waiting[0]
            if session and session.steerable:
                try:
                    reply = self._apply(request, session)
                except InputError as error:
                    reply = Reply(refusal=str(error))
            elif time.monotonic() > deadline:
                why = "is catching up" if session else "has no run, or has lost its source"
                reply = Reply(refusal=f"the DSP node {why}; nothing was changed")
            else:
                return
            self._waiting.popleft()
            self._publisher.answer(request.token, reply)

    def close(self) -> None:
        """Turn away what is still waiting."""
        while self._waiting:
            token = self._waiting.popleft()[0].token
            self._publisher.answer(token, Reply(refusal="the run has ended; nothing was changed"))

    def _admit(self, payload: bytes, authorised: bool) -> None:
        try:
            request = Request.decode(unpack_versioned(payload))
        except MalformedError as error:
            self._rejects.add(error)
            return
        if not self._enabled:
            refusal = "this run cannot be steered: start `run` or `dsp` with --control"
        elif not authorised:
            refusal = "this key may only watch: steering needs one from the node's operators folder"
        elif len(payload) > MAX_COMMAND_BYTES:
            refusal = f"the command is over the limit of {MAX_COMMAND_BYTES >> 10} KiB"
        elif len(self._waiting) >= BURST or not self._limit.take():
            refusal = f"too many commands: the rate limit is {COMMANDS_PER_S} a second"
        else:
            self._waiting.append((request, time.monotonic() + request.wait_s))
            return
        self._publisher.answer(request.token, Reply(refusal=refusal))

    def _apply(self, request: Request, session: Session) -> Reply:
        """The source gets the command before the recording, so a restarted node knows of it."""
        processor, before = session.processor, session.scenario
        tracker = processor.tracking.tracker if processor.tracking else None
        tracks = {track.number for track in tracker.confirmed} if tracker else set()
        pointings = [beam.pointing for beam in processor.beams]
        changes = spelt_out(request.changes, before, pointings, tracks)
        scenario = steered(before, changes)
        if scenario.methods() != before.methods():
            warm_up_methods(scenario)
        last, (done, undone), memory = session.command, session.checkpoint(), processor.memory()
        command = Command(number=last.number + 1 if last else 0, pulse=done + 1, changes=changes)

        session.commit_log.save()
        session.pipeline.take(scenario)
        session.command = command
        if not self._receiver.confirm(session.keep_from(done), session.checkpoint()[1], _CONFIRM_S):
            session.pipeline.take(before)
            session.command = last
            processor.restore(memory)
            self._receiver.confirm(session.keep_from(done), undone, 0)
            raise InputError("the source does not answer; nothing was changed")
        session.commit_log.scenario = scenario
        session.commit_log.save(command)
        said = ", ".join(f"{key} = {value}" for key, value in request.changes.items())
        log.info("from pulse %d: %.200s", command.pulse, said)
        asked = {".".join(steps(key)) for key in request.changes}
        warnings = [text for key, text in beam_warnings(scenario).items() if key in asked]
        return Reply(pulse=command.pulse, warnings=warnings)

"""What the caller of a synthesis sees of the search: its progress, and its certificates once they are proved again."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace

from synth.certificate import Certificate, from_json
from synth.errors import ProofError
from synth.methods.run import Progress
from synth.model import Model

_LONGEST_SILENCE = 4.0


class Monitor:
    """It calls `progress` and `checkpoint` only from the thread that uses it."""

    def __init__(self, model: Model, progress: Progress | None, checkpoint: Callable[[Certificate], None] | None):
        self._model, self._progress, self._checkpoint = model, progress, checkpoint
        self._began = self._last_report = time.monotonic()
        self._activity = "setting up"
        self._text = self._saved_text = ""
        self._proof: tuple[str, Future[Certificate]] | None = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def report(self, text: str, is_result: bool = False) -> None:
        self._activity = "searching" if is_result else f"working on: {text}"
        self._say(text, is_result)

    def beat(self, activity: str = "") -> None:
        if time.monotonic() - self._last_report > _LONGEST_SILENCE:
            self._say(f"still {activity or self._activity}", False)

    def _say(self, text: str, is_result: bool) -> None:
        self._last_report = time.monotonic()
        if self._progress:
            self._progress(f"{self.seconds:6.1f} s  {text}", is_result)

    def receive(self, text: str) -> None:
        """Take a certificate's text as the best so far. It is proved only if someone asks for it."""
        self._text = text

    def save(self) -> None:
        """Hand the best certificate to `checkpoint`, unless it has had it."""
        if self._checkpoint and self._text != self._saved_text and (best := self.best()):
            self._saved_text = self._text
            self._checkpoint(best)

    def best(self, quietly: bool = False) -> Certificate | None:
        if not self._text:
            return None
        if not self._proof or self._proof[0] != self._text:
            # In a thread, so that this one can go on reporting, and so that Ctrl-C does not undo the work.
            proof: tuple[str, Future[Certificate]] = self._text, Future()
            threading.Thread(target=self._prove, args=proof, daemon=True).start()
            self._proof = proof
        while wait([self._proof[1]], timeout=0.25).not_done:
            if not quietly:
                self.beat("checking the proof")
        return self._proof[1].result()

    def _prove(self, text: str, outcome: Future[Certificate]) -> None:
        try:
            certificate = from_json(text, self._model.source)
            if certificate.model.tables != self._model.tables:
                raise ProofError(f"{self._model.source}: the search returned a certificate for another model.")
            outcome.set_result(replace(certificate, system=replace(certificate.system, model=self._model)))
        except BaseException as error:
            outcome.set_exception(error)

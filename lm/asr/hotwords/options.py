"""The hotwords of a job that has test utterances, and perhaps dev ones to tune on."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.files import HotwordSource, read_hotwords
from lm.errors import LMError, by_interface, option

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HotwordOptions:
    test: HotwordLists | None = None
    dev: HotwordLists | None = None

    @classmethod
    def read(
        cls,
        hotwords: HotwordSource | None,
        tune_hotwords: HotwordSource | None,
        weight: float | None,
        respell: bool,
    ) -> "HotwordOptions":
        if hotwords is None and (tune_hotwords is not None or respell):
            given = option("respell", True) if respell else _dev_option()
            raise LMError(f"{given} needs {option('hotwords')}; give the list too")
        sources = hotwords, tune_hotwords
        return cls(*(None if s is None else read_hotwords(s, weight, respell) for s in sources))

    def of_utterances(self, test: Collection[str], dev: Collection[str] | None) -> "HotwordOptions":
        """The dev set gets the same hotwords, unless it has its own. Two sets may have the same
        ids, so a test utterance's own list never serves the dev set.
        """
        if self.test:
            self.test.check_ids(test)
        if self.dev:
            if dev is None:
                raise LMError(f"{_dev_option()} is for the utterances of {option('tune')}")
            self.dev.check_ids(dev)
        if self.dev or dev is None or not self.test:
            return self
        if not (listed := self.test.by_utterance):
            return replace(self, dev=self.test)
        if lists := {utt: listed[utt] for utt in listed.keys() & (set(dev) - set(test))}:
            return replace(self, dev=replace(self.test, by_utterance=lists))
        log.info(f"lm: the hotwords' scale is not tuned; {_dev_option()} would give the dev lists")
        return self


def _dev_option() -> str:
    return by_interface(python="tune_hotwords", command="--tune-hotwords", config="dev_hotwords")

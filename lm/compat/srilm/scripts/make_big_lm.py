"""make-big-lm: estimate a model from count files, within the memory that is available.

  -read COUNTS (may be repeated)  -lm ARPA  [any flag of ngram-count]
  Without effect: -name PREFIX  -max-per-file N  -text FILE

Discounts come from all the counts, before -vocab limits them.

Example: lm srilm make-big-lm -read counts.gz -name big -order 4 -kndiscount -lm model.arpa.gz
"""

import logging
from collections.abc import Sequence

from lm.compat.srilm import ngram_count
from lm.compat.srilm.flags import parse_only_flags, whole
from lm.errors import LMError
from lm.io.paths import check_output

log = logging.getLogger(__name__)


def run(arguments: Sequence[str]) -> None:
    kinds = {**ngram_count.FLAGS, "name": str, "max-per-file": whole}
    flags = parse_only_flags("make-big-lm", arguments, kinds)
    if "read" not in flags or "lm" not in flags:
        raise LMError("make-big-lm: give -read COUNTS and -lm ARPA")
    if text := flags.pop("text", None):
        check_output(flags["lm"], text)
        log.info(f"lm: the model has every n-gram, not only those that {text} needs")
    ngram_count.count_and_estimate(flags, discounts_from_all_words="vocab" in flags)

"""The library changes no setting of the process that calls it. Only the `lm` command may."""

import json
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support import DEV, TEST, TRAIN

# It runs in a new process, since earlier tests could already have made the change that it seeks.
PROGRAM = """
import gc, json, locale, logging, os, random, signal, sys, warnings
from pathlib import Path

# What these libraries do as they are imported is not our doing.
import matplotlib, numba, numpy, scipy.optimize, scipy.special, torch, torch._dynamo
import tensorboard.backend.event_processing.event_accumulator, torch.utils.tensorboard

def settings():
    loggers = [logging.root, *map(logging.getLogger, ["lm", "matplotlib", "tensorboard", "torch"])]
    return {
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "gc": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "locale": locale.setlocale(locale.LC_ALL),
        "logging": [(log.level, [*log.handlers], [*log.filters], log.propagate) for log in loggers],
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "numpy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()),
        "random": random.getstate(),
        "signals": list(map(signal.getsignal, signal.valid_signals())),
        "streams": [(s, s.encoding, s.errors) for s in (sys.stdout, sys.stderr)],
        "sys": ([*sys.path], sys.getrecursionlimit(), sys.getswitchinterval(), sys.excepthook),
        "torch": (torch.get_num_threads(), torch.is_grad_enabled(), torch.get_default_dtype()),
        "torch's generator": torch.get_rng_state().tolist(),
        "warnings": ([*warnings.filters], warnings.showwarning),
    }

def changes():
    changed = [name for name, value in settings().items() if value != before[name]]
    return changed + ["allocator"] * ("mallopt" in c_functions)

before, c_functions = settings(), []
sys.addaudithook(lambda event, args: event == "ctypes.dlsym" and c_functions.append(args[1]))

import lm
train, dev, test = sys.argv[1:]
Path("run.toml").write_text(f'''
data = {{ train = {train!r}, dev = {dev!r}, test = {test!r} }}
models.kn.kind = "ngram"
models.net = {{ kind = "lstm", size = 8, train.steps = 2 }}
''')
network = lm.train("run.toml").models["net"]
lm.perplexity(lm.adapt(network, "dynamic"), ["the file"])
lm.prune(lm.build(train, memory="1G"), 1e-4).save("model.arpa")
lm.check("model.arpa")
by_library = changes()

from lm.cli.main import main
sys.argv[1:] = ["ppl", "model.arpa", test]
main()
Path("changes.json").write_text(json.dumps([by_library, changes()]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="looks for calls to glibc")
@pytest.mark.skipif(not find_spec("torch"), reason="trains a network")
def test_only_the_command_changes_the_settings_of_its_process(tmp_path):
    subprocess.run([sys.executable, "-c", PROGRAM, TRAIN, DEV, TEST], cwd=tmp_path, check=True)
    by_library, by_command = json.loads((tmp_path / "changes.json").read_text())
    assert by_library == []
    assert {"allocator", "gc"} <= set(by_command)

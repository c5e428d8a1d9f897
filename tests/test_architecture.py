"""What docs/architecture.md says of the code's shape holds, and its recipes work."""

import graphlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
PACKAGES = ("bci_synth", "calibration", "corpora")
SOURCES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
ASKS_WHICH_TASK = re.compile(
    r"\.running_speech|traits(_of\(\w*\)|_of\(values.*\))?\.text_list|\.is_text|fit\.speech"
    r"|is RUNNING_SPEECH|\"targets_from\" in|cue\.text:"
)
FOLLOW_THE_RECIPES = """
import json
import numpy as np
import bci_synth.report.figures
from bci_synth import *
from tests.release.record import SMALL_VOICE, TINY, WORDS

bci_synth.report.figures.render_png = lambda figure: b""
plain, found = {"decoder": {"model": "plain"}}, {}
vowels = TINY["protocol"] | {"kind": "long-vowels", "phonemes": ["a", "s"]}
words = WORDS | {"voice": SMALL_VOICE}
for name, changes in {"phonemes": TINY | {"protocol": vowels}, "text": words}.items():
    run = run_session(None, changes | plain, paced=False, out=name)
    evaluated = evaluate_decoding(name, model="plain", folds=2, permutations=20, listener=None)
    fitted = calibrate_decoder(name, changes=plain)
    again = run_session(None, {"session": {"duration_s": 1}}, decoder=name, paced=False)
    found[name] = {
        "models": [each["decoder"]["model"] for each in (run, fitted, again)],
        "winner": evaluated["winner"]["model"],
        "accuracy": evaluated["accuracy"],
        "identical": replay_session(name)["identical"],
    }
found["lengths"] = {r.trial.phoneme: r.trial.duration_s for r in open_session("phonemes").results}
np.save("samples.npy", np.random.default_rng(0).normal(0, 20, (4000, 3)))
found["duration_s"] = open_recording("samples.npy").duration_s
print(json.dumps(found))
"""


def test_no_files_import_each_other():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_has_over_30_modules():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 30


def test_few_files_ask_which_task_this_is():
    outside = [path for path in SOURCES if "tasks" not in path.relative_to(ROOT).parts]
    asking = [path for path in outside if ASKS_WHICH_TASK.search(path.read_text(encoding="utf-8"))]
    assert 0 < len(asking) <= 10, asking


def test_the_recipes_add_a_decoder_a_protocol_and_a_format(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package)
    for name, code in re.findall(r"```python\n# (\S+\.py)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(code, encoding="utf-8")
    for entry, listing, name in re.findall(r"Then add `(.+?)` to `(\w+)` in `(\S+?)`", page):
        text = (tmp_path / name).read_text(encoding="utf-8")
        text = re.sub(rf"(?m)^{listing}\b.*= (Literal\[|\()", rf"\g<0>{entry}, ", text, count=1)
        (tmp_path / name).write_text(text, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-c", FOLLOW_THE_RECIPES],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for task, chance in (("phonemes", 1 / 2), ("text", 1 / 4)):
        assert found[task]["models"] == 3 * ["plain"] and found[task]["winner"] == "plain"
        assert found[task]["identical"] and found[task]["accuracy"] > chance
    assert found["lengths"] == {"a": 2.4, "s": 1.2} and found["duration_s"] == 2

import os
import shutil
import sys
from pathlib import Path

from charts.generate import ROOT, files

# The test lab builds a Helm of its own.
os.environ["PATH"] += f"{os.pathsep}{os.environ.get('KUBELAB_CACHE', Path.home() / '.cache/kubelab')}/bin"
for generate in (files.from_models, files.from_chart):
    if generate is files.from_chart and not shutil.which("helm"):
        sys.exit("manifests/install.yaml was not generated: install helm")
    for path, text in generate().items():
        (ROOT / path).write_text(text)

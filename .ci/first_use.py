"""Run by an installed gridbeat's own Python: `estimate` on a WAV, and then the demo."""

import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from urllib.parse import urljoin

import numpy as np
import soundfile

import gridbeat

GRIDBEAT = Path(sys.executable).with_name("gridbeat")
get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


def estimate():
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        soundfile.write(file.name, np.cos(2 * np.pi * 50.02 * np.arange(24_000) / 8000) / 2, 8000)
        lines = subprocess.check_output([GRIDBEAT, "estimate", file.name], text=True).splitlines()
    valid = [row for row in csv.DictReader(lines) if row["valid"].lower() in ("1", "true")]
    assert len(valid) > 100
    assert all(abs(float(row["frequency"]) - 50.02) < 1e-3 for row in valid)


def visit(url):
    page = get(url, timeout=60).read().decode()
    files = re.findall(r'<(?:link|script)[^>]* (?:href|src)="([^"]+)"', page)
    assert files, page
    for name in files:
        assert get(urljoin(url, name), timeout=60).read()
    for _ in range(120):
        frequency = json.load(get(f"{url}api/v1/system", timeout=60))["frequency"]
        if frequency and abs(frequency - 60) < 0.5:
            return print(f"The demo serves its page and {len(files)} files, at {frequency:.3f} Hz.")
        time.sleep(0.5)
    raise SystemExit("the demo gives no system frequency")


def demo():
    with subprocess.Popen([GRIDBEAT, "demo"], stdout=subprocess.PIPE, text=True) as process:
        try:
            visit(re.search(r"http://\S+/", process.stdout.readline())[0])
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0


installed = Path(gridbeat.__file__).parent
assert installed.is_relative_to(sys.prefix), f"{installed} is not the installed package"
for folder in installed, Path.home(), Path.cwd():
    assert os.access(folder, os.W_OK) == (sys.argv[1] == "u+w"), f"{folder} has the wrong mode"
estimate()
demo()

"""Speed and accuracy figures. Run all with `make bench`, or some with `make bench ONLY=kernels`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
